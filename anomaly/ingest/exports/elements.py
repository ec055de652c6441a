"""The information elements that we read, and the value that each one gives.

Numbers are IANA's, which NetFlow v9 shares. Where several give a value, the first that a template has wins.
"""

# Places in the array of a record's values
(
    UNUSED,
    SRC_V4,
    DST_V4,
    SRC_HIGH,
    SRC_LOW,
    DST_HIGH,
    DST_LOW,
    IP_VERSION,
    PROTOCOL,
    SRC_PORT,
    DST_PORT,
    TCP_FLAGS,
    FRAGMENT_OFFSET,
    VLAN,
    INPUT,
    OUTPUT,
    DIRECTION,
    BYTES,
    PACKETS,
    FLOWS,
    REVERSE_BYTES,
    REVERSE_PACKETS,
    REVERSE_FLAGS,
    START,
    END,
    DURATION,
    BOOT,
    FLOW_ID,
    EVENT,
    NAT_DST_V4,
    NAT_DST_PORT,
    LATER_FLAGS,  # YAF gives the first packet's flags apart from the rest
    LATER_REVERSE_FLAGS,
    FRAME,  # its position
    FRAME_LENGTH,
    TEMPLATE_ID,
    SAMPLER,  # this and all that follow bear on the sampling rate
    INTERVAL,
    PACKETS_TAKEN,
    PACKETS_PASSED,
    SAMPLE_SIZE,
    POPULATION,
    PROBABILITY,
    VALUES,
) = range(44)


def private(enterprise: int, number: int) -> int:
    return enterprise << 16 | number


def _reverse(number: int) -> int:
    """RFC 5103"""
    return private(29305, number)


def _cisco(number: int) -> int:
    return private(9, number)


def _cert(number: int) -> int:
    return private(6871, number)


def v9_scope(number: int) -> int:
    """NetFlow v9 numbers its scopes apart from its fields."""
    return -number


_CERT_REVERSE = 0x4000
IN_BYTES, OUT_BYTES, OUT_PACKETS, INITIATOR_BYTES = 1, 23, 24, 231
TOTAL_BYTES = (85, 171, 353)
LINK_FRAME, IP_FRAME = 315, 313
WHOLE_EXPORTER_SCOPES = (v9_scope(1), 130, 131, 144)

# How a time is written
ABSENT, SECONDS, MILLISECONDS, NTP, MICROSECONDS_AGO, UPTIME = range(6)
START_TIMES = {156: NTP, 154: NTP, 152: MILLISECONDS, 158: MICROSECONDS_AGO, 150: SECONDS, 22: UPTIME}
END_TIMES = {157: NTP, 155: NTP, 153: MILLISECONDS, 159: MICROSECONDS_AGO, 151: SECONDS, 21: UPTIME}
END_TIMES |= {325: NTP, 324: NTP, 323: MILLISECONDS, 322: SECONDS}  # when an event or a packet was seen
DURATION_UNITS_NS = {162: 1000, 161: 1_000_000}

SOURCES: dict[int, tuple[int, ...]] = {
    SRC_V4: (8, 44, _cisco(12236)),
    DST_V4: (12, 45, _cisco(12237)),
    SRC_HIGH: (27, 170, _cisco(12238)),
    DST_HIGH: (28, 169, _cisco(12239)),
    IP_VERSION: (60,),
    PROTOCOL: (4, 193),
    SRC_PORT: (7, 182, 180, _cisco(12240)),
    DST_PORT: (11, 183, 181, _cisco(12241)),
    TCP_FLAGS: (6, _cert(14)),
    LATER_FLAGS: (_cert(15),),
    LATER_REVERSE_FLAGS: (_cert(_CERT_REVERSE | 15),),
    NAT_DST_V4: (226, 40002),
    NAT_DST_PORT: (228, 40004),
    FRAGMENT_OFFSET: (88,),
    VLAN: (243, 58),
    INPUT: (10, 252, v9_scope(2)),
    OUTPUT: (14, 253),
    DIRECTION: (61,),
    BYTES: (IN_BYTES, 85, INITIATOR_BYTES, OUT_BYTES, 171, 352, 353, 312, 224, 190),
    PACKETS: (2, 86, 298, OUT_PACKETS, 172),
    FLOWS: (3,),
    REVERSE_BYTES: (_reverse(1), _reverse(85), 232),
    REVERSE_PACKETS: (_reverse(2), _reverse(86), 299),
    REVERSE_FLAGS: (_reverse(6), _cert(_CERT_REVERSE | 14)),
    START: tuple(START_TIMES),
    END: tuple(END_TIMES),
    DURATION: tuple(DURATION_UNITS_NS),
    BOOT: (160,),
    FLOW_ID: (148,),
    EVENT: (233, 40005),
    FRAME: (LINK_FRAME, IP_FRAME),
    TEMPLATE_ID: (145, v9_scope(5)),
    SAMPLER: (302, 48),
    INTERVAL: (50, 34),
    PACKETS_TAKEN: (305,),
    PACKETS_PASSED: (306,),
    SAMPLE_SIZE: (309,),
    POPULATION: (310,),
    PROBABILITY: (311,),
}
RATE_VALUES = frozenset(range(INTERVAL, VALUES))

# NetFlow v5's record as a template: element and width. 210 is padding.
V5_FIELDS = (
    *((8, 4), (12, 4), (15, 4), (10, 2), (14, 2), (2, 4), (1, 4), (22, 4), (21, 4), (7, 2), (11, 2)),
    *((210, 1), (6, 1), (4, 1), (210, 9)),
)
