import pytest

from anomaly.core.errors import AnomalyError
from anomaly.ingest.decoding import MAX_SMALL_FILE, as_utf8, read_text

TEXT = 'name = "Zürich #1"\nslot = "1s"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_marked_encodings_and_line_ends(tmp_path, encoding, line_end):
    saved = TEXT.replace("\n", line_end).encode(encoding)
    (tmp_path / "profile").write_bytes(saved)
    assert read_text(tmp_path / "profile") == TEXT
    chunks = [saved[:8], *(saved[at : at + 1] for at in range(8, len(saved)))]
    assert b"".join(as_utf8(chunks)).decode() == TEXT


def test_a_code_page_may_appear_only_in_comments(tmp_path):
    path = tmp_path / "profile"
    path.write_bytes('slot = "1s"  # für Zürich\n'.encode("cp1252"))
    assert read_text(path).startswith('slot = "1s"  # f')
    path.write_bytes('# one\nname = "#1 Zürich"\n'.encode("cp1252"))
    with pytest.raises(AnomalyError, match=r"profile: line 2: .* is not UTF-8"):
        read_text(path)


def test_a_code_fence_is_dropped_and_lines_keep_their_numbers(tmp_path):
    (tmp_path / "profile").write_bytes(f"```toml\n{TEXT}```\n".encode())
    assert read_text(tmp_path / "profile") == f"\n{TEXT}\n"


def test_absent_and_huge_files(tmp_path):
    with pytest.raises(AnomalyError, match="No such file"):
        read_text(tmp_path / "absent")
    with (tmp_path / "huge").open("wb") as file:
        file.truncate(MAX_SMALL_FILE + 1)
    with pytest.raises(AnomalyError, match="larger than 16 MiB"):
        read_text(tmp_path / "huge")
