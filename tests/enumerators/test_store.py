import json

import pytest

import msdsim
from msdsim.codes.quadratic_residue import qr_code
from msdsim.enumerators import store
from tests.oracles import PUBLISHED


def test_the_paper_is_shipped():
    for entry in PUBLISHED:
        found = msdsim.weights(f"qr:{entry['n']}:{entry['d']}")
        assert (found.source, found.distance) == ("stored", entry["distance"])
        assert found.weights == entry.get("weights", found.weights)


def test_a_result_is_cached():
    assert [msdsim.weights("golay23").source for _ in range(2)] == ["computed", "stored"]


def resealed(record, **changes):
    record = {key: value for key, value in (record | changes).items() if key != "checksum"}
    return json.dumps(record | {"checksum": store._checksum(record)})


@pytest.mark.parametrize(
    "damage",
    [
        lambda record: json.dumps(record)[:80],
        lambda record: "[]",
        lambda record: json.dumps(record).replace("1518", "1519"),
        lambda record: resealed(record, weights=[1, *record["weights"][2:], 0]),
        lambda record: resealed(record, key="another"),
        lambda record: resealed(record, version=2),
    ],
)
def test_a_damaged_file_is_computed_again(caplog, damage):
    expected = msdsim.weights("golay23").weights
    (path,) = store.cache_folder().iterdir()
    path.write_text(damage(json.loads(path.read_text())))
    again = msdsim.weights("golay23")
    assert (again.source, again.weights) == ("computed", expected) and "is ignored" in caplog.text


def test_a_reader_never_sees_half_of_another_process_writing(spawn, caplog):
    expected = msdsim.weights("qr:5:7")
    loop = "import msdsim\nfor _ in range(150): msdsim.weights('qr:5:7', recompute=True)"
    writers = [spawn("-c", loop) for _ in range(2)]
    while any(writer.poll() is None for writer in writers):
        assert store.load(qr_code(5, 7)).weights == expected.weights
    assert [writer.returncode for writer in writers] == [0, 0] and not caplog.text


def test_an_unwritable_cache_costs_only_a_warning(monkeypatch, tmp_path, caplog):
    (tmp_path / "file").touch()
    monkeypatch.setenv("MSDSIM_CACHE", str(tmp_path / "file/cache"))
    assert msdsim.weights("golay23").distance == 7 and "not cached" in caplog.text


def test_a_record_that_is_not_proved_is_never_used(monkeypatch, tmp_path, caplog):
    record = json.loads((store.SHIPPED / "qr-13-2.json").read_text()) | {"proved": False}
    del record["checksum"]
    (tmp_path / "qr-13-2.json").write_text(json.dumps(record | {"checksum": store._checksum(record)}))
    monkeypatch.setattr(store, "SHIPPED", tmp_path)
    found = msdsim.weights("qr:13")
    assert found.source == "computed" and "is ignored" in caplog.text
