"""Whatever is done to a file, a reader gives a sound result or an InputError."""

import io
import random
import re
import zipfile

import numpy as np
import pytest

from apportion.core.errors import InputError
from apportion.inputs.forecasts.read import read_panel
from apportion.inputs.hubverse.read import read_hub
from apportion.inputs.trust import read_trust
from apportion.planning.read import read_regions
from apportion.tables.write import write_table
from tests.tables.helpers import REGIONS, SOURCES, actuals, forecasts, gzipped, quantiles, save

pytestmark = pytest.mark.filterwarnings("ignore::apportion.core.errors.ApportionWarning")

SEEDS = range(3)
TOKENS = [
    *(b"", b'"', b",", b";", b"\t", b"\n", b"\r", b"\0", b"\xff", b"\xef\xbb\xbf", b" ", b"'"),
    *(b"NA", b"inf", b"nan", b"-1", b"0", b"1", b"1e999", b"1e99", b"1,234", b"1.234", b"9" * 5000),
    *(b"01/02/03", b"31/02/2024", b"0001-01-01 00:01+23", b"9999-12-31", b"2024-01", b"50%", b"()"),
    *(b"event", b"value", b"sd", b"source", b"quantile", b"actual", b"q0.5", b"as_of", b"sample"),
    *(b"^.*$", b"*", b"=1", b'=""', "²".encode(), "٣".encode(), "İ".encode(), "\uffff".encode()),
]


def mutate(data, rng):
    for _ in range(rng.choice((1, 1, 2, 4))):
        cells, lines = re.split(rb"([,\n])", data), data.split(b"\n")
        at, move = rng.randrange(len(data) + 1), rng.randrange(7)
        if move < 2:
            cells[rng.randrange(0, len(cells) if move else min(len(cells), 12), 2)] = rng.choice(
                TOKENS
            )
            data = b"".join(cells)
        elif move == 2:
            data = data.replace(rng.choice(cells) or b"1", rng.choice(TOKENS)[:30])
        elif move == 3:
            data = data[:at] + rng.choice(TOKENS) + data[at + rng.randrange(3) :]
        elif move == 4:
            data = data[:at]
        else:
            data = b"\n".join(
                lines[: move - 5] + rng.choices(lines, k=rng.randrange(len(lines) + 1))
            )
    return data


def outcome(read, *arguments, **options):
    try:
        result = read(*arguments, **options)
    except InputError:
        return "refused"
    if hasattr(result, "quantiles"):
        assert np.isfinite(result.quantiles).all()
        assert (np.diff(result.quantiles) >= 0).all()
        assert (np.diff(result.event_index) >= 0).all()
        assert set(result.event_index) == set(range(len(result.events)))
        assert not (np.isinf(result.actuals) | (result.actuals < 0)).any()
    return "read"


@pytest.mark.parametrize("seed", SEEDS)
def test_text_tables(tmp_path, seed):
    rng, seen = random.Random(seed), set()
    frames = [
        quantiles(),
        forecasts().with_columns(sd=2),
        forecasts().pivot("source", index=["event", "region"]),
    ]
    texts = [frame.write_csv().encode() for frame in frames]
    observed = actuals().write_csv().encode()
    settings = "region,source,trust,under,max\nNorth,alpha,1,2,3\nCôte,Beta,2,,inf\n".encode()
    for _ in range(40):
        seen.add(outcome(read_panel, save(tmp_path, mutate(rng.choice(texts), rng)), actuals()))
        seen.add(outcome(read_panel, frames[2], save(tmp_path, mutate(observed, rng))))
        path = save(tmp_path, mutate(settings, rng))
        seen |= {outcome(read_regions, path, REGIONS), outcome(read_trust, path, REGIONS, SOURCES)}
    assert seen == {"read", "refused"}


def rezipped(data, rng=None):
    """A workbook with its time stamps fixed and, given a generator, one member mutated."""
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(buffer, "w") as new:
        chosen = rng and rng.choice([name for name in old.namelist() if name.startswith("xl/")])
        for name in old.namelist():
            member = re.sub(rb"\d{4}-\d\d-\d\dT[\d:]{8}Z", b"2024-01-01T00:00:00Z", old.read(name))
            member = mutate(member, rng) if name == chosen else member
            new.writestr(zipfile.ZipInfo(name), member, zipfile.ZIP_DEFLATED)
    return buffer.getvalue()


@pytest.mark.parametrize("seed", SEEDS)
def test_binary_tables(tmp_path, seed):
    rng, files = random.Random(seed), [gzipped(forecasts().write_csv().encode())]
    for name in ("a.parquet", "a.xlsx"):
        write_table(forecasts(), tmp_path / name)
        files.append((tmp_path / name).read_bytes())
    files[2] = rezipped(files[2])
    seen = {outcome(read_panel, save(tmp_path, rezipped(files[2], rng))) for _ in range(15)}
    for data in files * 15:
        at = rng.randrange(len(data))
        damaged = data[:at] + rng.randbytes(1) + data[at + 1 :]
        seen.add(outcome(read_panel, save(tmp_path, damaged)))
    assert seen == {"read", "refused"}


@pytest.mark.parametrize("seed", SEEDS)
def test_hubs(tmp_path, seed):
    rng, seen = random.Random(seed), set()
    rows = [f"2025-01-04,wk x,1,2025-01-11,06,{kind},5\n" for kind in ("quantile,0.5", "mean,NA")]
    files = {
        "model-output/a-b/2025-01-04-a-b.csv": "reference_date,target,horizon,target_end_date,"
        f"location,output_type,output_type_id,value\n{''.join(rows)}",
        "target-data/time-series.csv": "as_of,date,target,location,observation\n"
        "2025-01-15,2025-01-11,wk x,06,4\n2025-01-22,2025-01-11,wk x,06,6\n",
        "hub-config/tasks.json": '{"rounds": [{"submissions_due": {"end": -3}, "task_ids": {}}]}',
    }
    for chosen in [None, *rng.choices(list(files), k=30)]:
        for name, text in files.items():
            save(tmp_path, mutate(text.encode(), rng) if name == chosen else text, name)
        seen.add(outcome(read_hub, tmp_path))
    assert seen == {"read", "refused"}
