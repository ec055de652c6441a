"""What most tools call each field. What one vendor means by its own names is in formats.toml."""

import re
import unicodedata

# Names are as `plain` leaves them, best first. A nested JSON key is its whole path.
_NAMES = {
    "start": "start starttime flowstart timeflowstartns timeflowstartms timeflowstart timestampstart first "
    "firstseen tfirst ts stime datefirstseen flowstartmilliseconds flowstartseconds eventstart begin "
    "bidirectionalfirstseenms firstswitched flowstartmicroseconds flowstartnanoseconds startts",
    "end": "end endtime flowend timeflowendns timeflowendms timeflowend timestampend last lastseen tlast te "
    "ltime lasttime datelastseen flowendmilliseconds flowendseconds eventend bidirectionallastseenms "
    "lastswitched flowendmicroseconds flowendnanoseconds endts",
    "timestamp": "timestamp datetime time stampinserted timestamparrival timestampexport "
    "timereceivedns timereceived received epoch unixtime frametimeepoch date t syslogtime",
    "duration": "duration dur td durations durationsec durationseconds elapsedtime elapsedtimesec elapsed",
    "duration_ms": "durationms durationmsec flowdurationmilliseconds bidirectionaldurationms",
    "duration_us": "durationus flowdurationmicroseconds",
    "duration_ns": "durationns eventduration",
    "logged": "logged",
    "src_addr": "pktsrcaddr srcaddr srcip src4addr src6addr ipsrc sa idorigh sourceip sourceaddress "
    "sourceaddr srcaddress srcipaddr sourceipaddress saddr sip ipv4srcaddr ipv6srcaddr sourceipv4address "
    "sourceipv6address clientip src source",
    "dst_addr": "pktdstaddr dstaddr dstip destip dst4addr dst6addr ipdst da idresph destinationip "
    "destinationaddress destinationaddr destaddr dstaddress dstipaddr destinationipaddress daddr dip "
    "ipv4dstaddr ipv6dstaddr destinationipv4address destinationipv6address serverip dst dest destination",
    "src_port": "srcport sport sp portsrc idorigp sourceport l4srcport sourcetransportport srcpt spt "
    "clientport",
    "dst_port": "dstport dport dp portdst idrespp destport destinationport l4dstport "
    "destinationtransportport dstpt dpt serverport",
    "nat_dst_addr": "natdstaddr postnatdestinationipv4address postnatdestinationipv6address "
    "postnatdstipv4addr natdestinationip natdestinationaddress destinationnatip desttranslatedip "
    "xlatedstaddripv4 dst4xltip dst6xltip postnatipdst destinationtranslatedaddress",
    "nat_dst_port": "natdstport postnaptdestinationtransportport postnaptdsttransportport "
    "natdestinationport destinationnatport desttranslatedport xlatedstport dstxltport postnatportdst "
    "destinationtranslatedport",
    "protocol": "protocol proto pr ipproto ipprotocol protocolidentifier networkiananumber "
    "networktransport transport pro",
    "tcp_flags": "tcpflags flags flg tcpcontrolbits",
    "bytes": "origipbytes flowbytestoserver srcbytes sbytes sourcebytes ibyt inbytes bytes octets doctets "
    "octetdeltacount byt origbytes src2dstbytes totallengthoffwdpackets totlenfwdpkts framelen "
    "bytessent sentbytes sentbyte bytesfromclient clientbytes initiatoroctets totallengthoffwdpacket",
    "packets": "origpkts flowpktstoserver srcpkts spkts srcpackets sourcepackets ipkt inpackets inpkts "
    "packets pkts packetdeltacount pkt src2dstpackets totalfwdpackets totfwdpkts packetssent "
    "pktssent sentpkts sentpkt sentpackets packetsfromclient clientpackets initiatorpackets totalfwdpacket",
    "reverse_bytes": "reversebytes respipbytes flowbytestoclient dstbytes dbytes destinationbytes obyt "
    "outbytes respbytes dst2srcbytes totallengthofbwdpackets totlenbwdpkts bytesreceived receivedbytes "
    "recvbytes rcvdbyte rcvdbytes bytesfromserver serverbytes responderoctets reverseoctetdeltacount "
    "totallengthofbwdpacket",
    "reverse_packets": "reversepackets resppkts flowpktstoclient dstpkts dstpackets destinationpackets opkt "
    "outpackets outpkts dst2srcpackets totalbackwardpackets totbwdpkts packetsreceived pktsreceived "
    "recvpkts rcvdpkt receivedpackets packetsfromserver serverpackets responderpackets "
    "reversepacketdeltacount totalbwdpackets",
    "total_bytes": "totalbytes totbytes networkbytes",
    "total_packets": "totalpackets totpkts networkpackets",
    "flows": "flows fl aggrflows connections",
    "sampling_rate": "samplingrate",
    "exporter": "exporter sampleraddress peeripsrc ra ip4router ip6router routerip",
    "interface": "inif ifacein inputsnmp in input ingressinterface interface",
    "vlan": "vlan vlanid srcvlan svln vlanin",
    "session": "session",
    "observer": "observer",
    "record_type": "recordtype",
    "point": "point series",
    "value": "value",
}
# Fields with the meaning that one tool gives them, which only a format can name.
_PARTICULAR = {
    "zeek_history": "history",
    "zeek_state": "connstate",
    "argus_state": "state",
    "suricata_flags": "tcptcpflagsts",
    "suricata_reverse_flags": "tcptcpflagstc",
    "event": "eventtype",
    "connection_id": "uid flowid",
    "aws_status": "logstatus interfaceid",
    "fragment_offset": "fragmentoffset",
    "purged": "stampupdated",
    "stage": "",  # B as a flow begins, and C or E for what it has carried since its last row
    "log_date": "",
    "log_clock": "",
    "log_zone": "",
    "outgoing_bytes": "",  # NetFlow's OUT_BYTES: the answer, or else the same packets as they leave
    "outgoing_packets": "",
    "export_version": "",
    "packet_summary": "",
    "unreadable": "unreadableline",
}
NAMES = {field: tuple(names.split()) for field, names in (_NAMES | _PARTICULAR).items()}

_BRACKETS = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_HARMLESS_UNITS = {"", "s", "sec", "seconds", "b", "bytes", "packets", "count", "ipv4", "ipv6"}
_TIMES = {name for field in ("start", "end", "timestamp") for name in NAMES[field]}


def plain(name: str) -> str:
    """A column's name without case, punctuation, or a unit that changes nothing.

    >>> plain(" Src Addr"), plain("id.orig_h"), plain("Time (UTC)"), plain("Duration [ms]")
    ('srcaddr', 'idorigh', 'time', 'durationms')
    """
    name = unicodedata.normalize("NFKC", name[:200]).casefold()
    if unit := _BRACKETS.search(name):
        bare = "".join(filter(str.isalnum, name[: unit.start()]))
        if unit[1] in _HARMLESS_UNITS or bare in _TIMES or bare == "value":
            return bare
    return "".join(filter(str.isalnum, name))


def mapped_field(ours: str) -> str:
    """The field that the left side of a column mapping names."""
    for field in _NAMES:
        if plain(ours) == plain(field):
            return field
    for field in _NAMES:
        if plain(ours) in NAMES[field]:
            return field
    raise ValueError(f"{ours!r} is not one of our columns: {', '.join(_NAMES)}")
