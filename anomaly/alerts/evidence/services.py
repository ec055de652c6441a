"""Well-known ports that matter to the type of an attack."""

FIRST_UNPRIVILEGED_PORT = 1024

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
    389: "CLDAP",
    427: "SLP",
    520: "RIP",
    1194: "OpenVPN",
    1434: "MS SQL",
    1900: "SSDP",
    3283: "ARMS",
    3389: "RDP",
    3702: "WS-Discovery",
    5353: "mDNS",
    5683: "CoAP",
    10001: "Ubiquiti",
    11211: "Memcached",
    27015: "Steam",
    32414: "Plex",
    37810: "DHDiscover",
}

LOGIN_SERVICES = {21: "FTP", 22: "SSH", 23: "Telnet", 2323: "Telnet", 3389: "RDP", 5900: "VNC"}
