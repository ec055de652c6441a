"""What the tools call each field. One table serves all formats, so a message can be read by itself."""

import re
import unicodedata

# Names are as `plain` leaves them, best first. A nested JSON key is its whole path.
_NAMES = {
    "start": "start starttime flowstart timeflowstartns timeflowstartms timeflowstart timestampstart first "
    "firstseen tfirst ts stime datefirstseen flowstartmilliseconds flowstartseconds eventstart begin "
    "bidirectionalfirstseenms",
    "end": "end endtime flowend timeflowendns timeflowendms timeflowend timestampend last lastseen tlast te "
    "ltime lasttime datelastseen flowendmilliseconds flowendseconds eventend bidirectionallastseenms",
    "timestamp": "timestamp datetime time stampinserted timestamparrival timestampexport stampupdated "
    "timereceivedns timereceived received epoch unixtime frametimeepoch date t",
    "duration": "duration dur td durations durationsec durationseconds",
    "duration_ms": "durationms durationmsec flowdurationmilliseconds",
    "src_addr": "srcaddr srcip src4addr src6addr ipsrc sa idorigh sourceip sourceaddress sourceaddr "
    "srcaddress srcipaddr sourceipaddress saddr sip ipv4srcaddr ipv6srcaddr sourceipv4address "
    "sourceipv6address pktsrcaddr src source",
    "dst_addr": "dstaddr dstip destip dst4addr dst6addr ipdst da idresph destinationip destinationaddress "
    "destinationaddr destaddr dstaddress dstipaddr destinationipaddress daddr dip ipv4dstaddr ipv6dstaddr "
    "destinationipv4address destinationipv6address pktdstaddr dst dest destination",
    "src_port": "srcport sport sp portsrc idorigp sourceport l4srcport sourcetransportport srcpt",
    "dst_port": "dstport dport dp portdst idrespp destport destinationport l4dstport "
    "destinationtransportport dstpt",
    "protocol": "protocol proto pr ipproto ipprotocol protocolidentifier networkiananumber "
    "networktransport transport pro",
    "tcp_flags": "tcpflags flags flg tcpcontrolbits",
    "bytes": "origipbytes flowbytestoserver srcbytes sbytes sourcebytes ibyt inbytes bytes octets doctets "
    "octetdeltacount byt origbytes src2dstbytes totallengthoffwdpackets totlenfwdpkts framelen",
    "packets": "origpkts flowpktstoserver srcpkts spkts srcpackets sourcepackets ipkt inpackets inpkts "
    "packets pkts packetdeltacount pkt src2dstpackets totalfwdpackets totfwdpkts",
    "reverse_bytes": "reversebytes respipbytes flowbytestoclient dstbytes dbytes destinationbytes obyt "
    "outbytes respbytes dst2srcbytes totallengthofbwdpackets totlenbwdpkts",
    "reverse_packets": "reversepackets resppkts flowpktstoclient dstpkts dstpackets destinationpackets opkt "
    "outpackets outpkts dst2srcpackets totalbackwardpackets totbwdpkts",
    "total_bytes": "totalbytes totbytes networkbytes",
    "total_packets": "totalpackets totpkts networkpackets",
    "flows": "flows fl aggrflows connections",
    "sampling_rate": "samplingrate",
    "exporter": "exporter sampleraddress peeripsrc ra ip4router ip6router routerip",
    "interface": "inif ifacein inputsnmp in input ingressinterface interface",
    "vlan": "vlan vlanid srcvlan svln vlanin",
    "point": "point series",
    "value": "value",
}
# Fields with the meaning that one tool gives them, which a mapping cannot name.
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


def find_fields(names: list[str], mapping: dict[str, str]) -> dict[str, int]:
    """The column of each field that a header has.

    >>> find_fields(["When", "SrcIP", "Octets"], {"start": "when"})
    {'start': 0, 'src_addr': 1, 'bytes': 2}
    """
    places = {plain(name): place for place, name in reversed(list(enumerate(names)))}
    found = {}
    for field, theirs in mapping.items():
        if theirs in names:
            found[field] = names.index(theirs)
        elif plain(theirs) and plain(theirs) in places:
            found[field] = places[plain(theirs)]
    taken = set(found.values())
    overruled = set(found) | ({"start"} if "timestamp" in found else set())
    for field, known in NAMES.items():
        free = [places[name] for name in known if name in places and places[name] not in taken]
        if free and field not in overruled:
            found[field] = free[0]
    return found
