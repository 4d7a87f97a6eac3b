import gc
import io
import json
import pickle
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import FunctionType, ModuleType

import numpy as np
import pytest

from stratcoxmiss import StratifiedCoxResults
from stratcoxmiss.storage import plain
from tests.storage.fits import NEW, answers, fits
from tests.support import SIMULATED, cohort, fit

FORMAT_1 = Path(__file__).parent / "format1"
SAVED = {1: ["formulaic", "patsy", "extended", "arrays"]}
SAVED[2] = [*SAVED[1], "covariate", "raked", "tilted"]
SAVED[3] = [*SAVED[2], "gaps", "sampled", "shifted"]
each_fit = pytest.mark.parametrize("name", SAVED[max(SAVED)])
fits = cache(fits)


def assert_answers(found, expected):
    for key, values in found.items():
        np.testing.assert_allclose(values, expected[key], rtol=1e-6, atol=1e-9, err_msg=key)


@each_fit
def test_pickle_keeps_everything(name):
    res = fits()[name]
    loaded = pickle.loads(pickle.dumps(res))
    assert_answers(answers(loaded), answers(res))
    assert loaded.summary().as_text() == res.summary().as_text()
    assert loaded.strata_probabilities().index.equals(res.strata_probabilities().index)
    again = loaded.model.fit(method=res.method, tilt={2: 1} if name == "tilted" else None)
    np.testing.assert_allclose(again.params, res.params, atol=1e-9)


@pytest.mark.parametrize(("number", "name"), [(n, name) for n in SAVED for name in SAVED[n]])
def test_files_of_every_format_open(number, name):
    folder = FORMAT_1.with_name(f"format{number}")
    expected = json.loads((folder / "answers.json").read_text())[name]
    assert_answers(answers(StratifiedCoxResults.load(folder / f"{name}.pickle")), expected)
    bare = StratifiedCoxResults.load(folder / f"{name}-without-data.pickle")
    assert_answers(answers(bare, with_data=False), expected)
    assert "Hazard model" in bare.summary().as_text()


@each_fit
def test_a_file_names_only_the_two_public_classes(name):
    named = set()

    class Recorder(pickle.Unpickler):
        def find_class(self, module, name):
            named.add(f"{module}.{name}")
            return super().find_class(module, name)

    res = fits()[name]
    Recorder(io.BytesIO(pickle.dumps(res))).load()
    for part in res, res.model:
        Recorder(io.BytesIO(part.__getstate__()["content"])).load()
    assert named == {
        "stratcoxmiss.model.StratifiedCox",
        "stratcoxmiss.results.StratifiedCoxResults",
    }


def test_a_newer_format_is_refused(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(plain, "FORMAT", plain.FORMAT + 1)
        fits()["formulaic"].save(tmp_path / "fit")
    with pytest.raises(ValueError, match="Upgrade"):
        StratifiedCoxResults.load(tmp_path / "fit")


@pytest.mark.parametrize("share", [0, 0.001, 0.3, 0.999])
def test_a_cut_off_file_is_refused(share):
    content = (FORMAT_1 / "formulaic.pickle").read_bytes()
    with pytest.raises(ValueError, match="cut off"):
        StratifiedCoxResults.load(io.BytesIO(content[: int(share * len(content))]))


def test_a_failed_save_leaves_the_old_file_whole(tmp_path, monkeypatch):
    path = tmp_path / "fit"
    path.write_bytes(b"old")

    def fill_the_disk(value, file, protocol):
        file.write(b"half")
        raise OSError("No space left on device")

    monkeypatch.setattr(pickle, "dump", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        fits()["formulaic"].save(path)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"old"]


def arrays_within(value, seen):
    if id(value) in seen or isinstance(value, type | ModuleType | FunctionType):
        return
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        yield value
    for part in gc.get_referents(value):
        yield from arrays_within(part, seen)


def test_remove_data_leaves_no_row():
    data = cohort(301).set_axis([f"patient{i}" for i in range(301)])
    res = fit(SIMULATED, data)
    sibling, summary = res.model.fit(), res.summary().as_text()
    res.remove_data()
    assert res.summary().as_text() == summary
    assert len(sibling.residuals()) == 301

    assert not any(301 in array.shape for array in arrays_within(res, set()))
    content = pickle.dumps(res)
    assert b"patient" not in content
    # The medians of the covariates remain, and so do the event times.
    assert (
        sum(value.tobytes() in content for value in data[["x1", "x2", "w1"]].to_numpy().flat) <= 2
    )


@pytest.mark.parametrize(
    "ask",
    [
        lambda res: res.residuals(),
        lambda res: res.predict(),
        lambda res: res.strata_probabilities(),
        lambda res: res.survival_curves(NEW),
        lambda res: res.bootstrap(),
        lambda res: res.model.fit(),
        lambda res: res.model.loglike(res.params),
    ],
)
def test_what_needs_the_data_says_so(ask):
    with pytest.raises(ValueError, match="remove_data"):
        ask(StratifiedCoxResults.load(FORMAT_1 / "formulaic-without-data.pickle"))


def test_late_entry_is_found_in_a_file_that_did_not_note_it():
    data = cohort(150).assign(entry=lambda d: d.time * np.resize([0, 0.5], 150))
    res = fit("Surv(entry, time, event) ~ x1 | strata(S) ~ w1", data)
    expected = res.predict(which="survival", times=[1])
    res._estimates = replace(res._estimates, predictor=replace(res._predictor, late_entry=False))
    loaded = pickle.loads(pickle.dumps(res))
    np.testing.assert_allclose(loaded.predict(which="survival", times=[1]), expected)


@pytest.mark.parametrize("with_data", [True, False])
def test_a_damaged_file_never_gives_other_numbers(with_data):
    res, file = fits()["formulaic"], io.BytesIO()
    res.save(file, remove_data=not with_data)
    content = pickle.dumps(res) if with_data else file.getvalue()
    expected, refused = answers(res, with_data=with_data), 0
    # Either end holds pickle's instructions, which lie outside the checksums.
    places = [*range(100), *range(100, len(content), len(content) // 200), *range(-60, 0)]
    for place in places:
        damaged = bytearray(content)
        damaged[place] ^= 1 << place % 8
        try:
            loaded = StratifiedCoxResults.load(io.BytesIO(damaged))
        except ValueError:
            refused += 1
        else:
            assert_answers(answers(loaded, with_data=with_data), expected)
    assert refused > 0.9 * len(places)


def test_pickle_itself_notices_a_changed_coefficient():
    res = fits()["formulaic"]
    before, after = res.params.to_numpy()[0].tobytes(), np.float64(1).tobytes()
    with pytest.raises(ValueError, match="checksum"):
        pickle.loads(pickle.dumps(res).replace(before, after))


@pytest.mark.parametrize(
    "content",
    [b"ID,time\n1,2\n", b"centre,time\n1,2\n", b"PK\3\4", pickle.dumps({"stratcoxmiss": 1})],
)
def test_another_kind_of_file_is_refused_by_name(content, tmp_path):
    (tmp_path / "cohort").write_bytes(content)
    with pytest.raises(ValueError, match=r"cohort .*not a saved fit"):
        StratifiedCoxResults.load(tmp_path / "cohort")


@pytest.mark.parametrize("name", ["absent/fit", "file/fit", "folder"])
def test_a_failed_save_names_the_file_asked_for(name, tmp_path):
    (tmp_path / "file").touch()
    (tmp_path / "folder").mkdir()
    with pytest.raises(OSError, match=name) as caught:
        fits()["formulaic"].save(tmp_path / name)
    assert caught.value.filename == str(tmp_path / name)
    assert ".tmp" not in str(caught.value)
