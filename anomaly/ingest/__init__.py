"""Files, sockets and topics in; columnar batches of records out."""
