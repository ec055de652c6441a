"""Well-known ports that matter to the type of an attack."""

FIRST_UNPRIVILEGED_PORT = 1024
DNS_PORT, NTP_PORT, HTTPS_PORT = 53, 123, 443

# UDP services whose answers are much larger than the questions, by the port that they answer from.
AMPLIFIERS = {
    17: "QOTD",
    19: "CharGen",
    53: "DNS",
    69: "TFTP",
    111: "Portmap",
    123: "NTP",
    137: "NetBIOS",
    161: "SNMP",
    177: "XDMCP",
    389: "CLDAP",
    427: "SLP",
    500: "ISAKMP",
    520: "RIP",
    623: "IPMI",
    1194: "OpenVPN",
    1434: "MS SQL",
    1900: "SSDP",
    3283: "ARMS",
    3389: "RDP",
    3702: "WS-Discovery",
    4500: "ISAKMP",
    5060: "SIP",
    5093: "Sentinel",
    5351: "NAT-PMP",
    5353: "mDNS",
    5683: "CoAP",
    10001: "Ubiquiti",
    10074: "TP-240",
    11211: "Memcached",
    27015: "Steam",
    32414: "Plex",
    33848: "Jenkins",
    37810: "DHDiscover",
    47808: "BACnet",
}

LOGIN_SERVICES = {21: "FTP", 22: "SSH", 23: "Telnet", 2222: "SSH", 2323: "Telnet", 3389: "RDP", 5900: "VNC"}
# Services to which programs open many short sessions in the ordinary way.
WITHOUT_LOGINS = (
    *(80, 443, 3128, 8000, 8080, 8443),  # the web and its proxies
    *(
        25,
        53,
        88,
        110,
        135,
        139,
        143,
        389,
        445,
        465,
        587,
        636,
        853,
        993,
        995,
        3268,
    ),  # mail, names, directories
    *(1433, 1521, 3306, 5432, 5672, 6379, 9042, 9092, 9200, 11211, 27017),  # databases and queues
    *(5666, 6556, 9100, 10050, 10051),  # monitoring
)
