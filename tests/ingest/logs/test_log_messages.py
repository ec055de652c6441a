from hypothesis import given
from hypothesis import strategies as st

from anomaly.ingest.logs.messages import decode_messages
from anomaly.ingest.logs.settings import LogSettings
from tests.support.logs import GOFLOW, ONE_WAY, TWO_WAY, framed, protobuf, read_log, rows_of

LOGS = [content.encode() for content in (ONE_WAY | TWO_WAY).values() if content[0] in "[{"]
SAMPLE = b'{"timestamp": "2024-01-31T00:00:00Z", "point": "uplink", "value": 1.234}'
BAD = [
    b"",
    b"hello",
    b'{"a": 1}',
    SAMPLE[:-9],
    SAMPLE.replace(b"1.234", b"null"),
    SAMPLE.replace(b"1.234", b'"1,234"'),
    SAMPLE.replace(b"uplink", b"\xff"),
    SAMPLE.replace(b"2024-01-31", b"01/02/2024"),
    ONE_WAY["pmacct-json"].replace("timestamp", "other").encode(),
    protobuf(GOFLOW)[:-1],
]
GOOD = [
    *LOGS,
    SAMPLE,
    SAMPLE.replace(b"2024-01-31", b"31/01/2024"),
    protobuf(GOFLOW),
    framed(protobuf(GOFLOW)),
]


def decode(payloads, **settings):
    batches, faults = decode_messages(payloads, LogSettings(**settings))
    return rows_of(batches), faults


def test_messages_give_what_the_files_give():
    assert decode(LOGS) == ([row for log in LOGS for row in read_log(log).rows], [])
    assert decode([SAMPLE]) == ([{"start": "2024-01-31T00:00:00Z", "point": "uplink", "value": 1.234}], [])
    assert decode([b'{"conn":%b}' % TWO_WAY["zeek-json"].encode()])[0] == read_log(TWO_WAY["zeek-json"]).rows


def test_protobuf_of_any_length_with_or_without_its_prefix():
    messages = [protobuf(GOFLOW | {200: bytes(padding)}) for padding in range(100)]
    assert {91, 123} <= set(map(len, messages))  # whose prefixes are [ and {
    payloads = [form for each in messages for form in (each, framed(each), framed(each) + b"\n")]
    assert decode(payloads) == (read_log(framed(protobuf(GOFLOW))).rows * 300, [])


def test_each_bad_message_is_named_and_harms_no_other():
    rows, faults = decode([payload for bad in BAD for payload in (SAMPLE, bad)])
    assert len(rows) == len(BAD)
    assert [index for index, _ in faults] == list(range(1, 2 * len(BAD), 2))


def test_indices_hold_across_many_messages():
    rows, faults = decode([SAMPLE] * 9000 + [b"{" + b" " * (5 << 20), b"{"])
    assert (len(rows), faults) == (9000, [(9000, "message is over 4 MiB"), (9001, "not valid JSON")])
    assert decode([]) == ([], [])


def test_settings_apply():
    message = b'{"at": "01/02/2024 09:00", "value": 1}'
    rows, _ = decode([message], columns={"timestamp": "at"}, date_order="dmy", timezone="Asia/Tokyo")
    assert rows[0]["start"] == "2024-02-01T00:00:00Z"


@given(st.lists(st.sampled_from(GOOD + BAD), max_size=12))
def test_grouping_changes_nothing(payloads):
    # A connection that is reported again is counted once, so each gets an id of its own.
    payloads = [each.replace(b'"uid":"C1"', b'"uid":"C%d"' % k) for k, each in enumerate(payloads)]
    alone = [decode([payload]) for payload in payloads]
    assert decode(payloads) == (
        [row for rows, _ in alone for row in rows],
        [(index, cause) for index, (_, faults) in enumerate(alone) for _, cause in faults],
    )


# Keys of one length, keys that begin alike, and one key at two depths.
KEYS = ["src_port", "dst_port", "src_portx", "src_por", "proto", "packets", "packetz", "other_long_key_1"]
FIELDS = st.lists(st.tuples(st.sampled_from(KEYS), st.sampled_from([":", ": ", ":  ", " :"])), max_size=5)


@given(st.lists(st.tuples(FIELDS, st.booleans()), min_size=2, max_size=6))
def test_an_object_is_read_the_same_whatever_keys_the_one_before_had(objects):
    def text(fields, is_nested):
        pairs = [f'"{key}"{colon}{6 + k}' for k, (key, colon) in enumerate(fields)]
        pairs = [f'"inner":{{{",".join(pairs)}}}'] if is_nested else ['"outer":0', *pairs]
        return f'{{{",".join(pairs)},"time":1700000000,"src_addr":"10.0.0.1","bytes":100}}'.encode()

    payloads = [text(*each) for each in objects]
    assert decode(payloads) == ([decode([payload])[0][0] for payload in payloads], [])
