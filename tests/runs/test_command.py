import math
import signal
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from support import PATIENCE, any_findings, needs, uniform, wait_for

import pce_sa
from pce_sa import Column, Command, FullGrid, InputError, JsonValue, Pattern
from pce_sa.runs.jobs.job import is_alive
from pce_sa.runs.models.template import Template, format_value
from pce_sa.runs.outputs import RunFailure

INPUTS = uniform("a", "b")
AWK = ["awk", "-v", "a={{ a }}", "-v", "b={{b:.15e}}"]
RESULT = {"y": Pattern("result")}


@pytest.mark.slow
def test_templates_files_and_outputs(tmp_path):
    (tmp_path / "deck.txt").write_text("{{ a }} {{ material }}\n")
    (tmp_path / "data").mkdir()
    (tmp_path / "data/solve.awk").write_text(
        '{ printf "%.17g", $1 * ($2 == "a;b" ? 2 : 1) > "out.txt" }'
    )
    model = Command(
        ["awk", "-f", "data/solve.awk", "in/deck"],
        templates={"in/deck": tmp_path / "deck.txt"},
        files=[tmp_path / "data"],
        outputs={
            "y": Column("out.txt", 0),
            "twice": lambda folder: 2 * float((folder / "out.txt").read_text()),
        },
    )
    result = pce_sa.analyze(
        model,
        {"a": stats.uniform(), "material": pce_sa.Choice(["a;b", "$(c)"])},
        FullGrid(3),
        workers=2,
        store=tmp_path / "store",
    )
    assert_allclose([result.mean("y"), result.mean("twice")], [0.75, 1.5])
    assert not list((tmp_path / "store/folders").iterdir())
    assert model(a=2.0, material="a;b")["y"] == 4


@given(st.floats(allow_nan=False, allow_infinity=False, width=64).filter(lambda x: abs(x) < 1e308))
def test_a_number_fits_in_twenty_characters(value):
    assert len(format_value(value)) <= 20
    assert float(format_value(value)) == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-be"])
def test_all_other_bytes_are_left_alone(encoding):
    text = "* 5 µF {rs} $name {{1, 2}} {% x %}\r\nR1 {{{ a }}} {{a:.2e}} \t\r\n"
    rendered = Template.of_bytes("deck", text.encode(encoding)).render_bytes({"a": 0.5})
    assert rendered == text.replace("{{ a }}", "0.5").replace("{{a:.2e}}", "5.00e-01").encode(
        encoding
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["echo", "{{ a }} {{ B }}"], "Did you mean 'b'"),
        (["echo", "{{ a }} {{ b * 2 }}"], "names no input"),
        (["echo", "{{ a }}"], "'b' is used in no template"),
        (["echo", "{{ a }} {{ b:d }}"], "format"),
        (["echo", "{{ a }} {{ b:.0f }}"], "rounds away"),
        (["no-such-program", "{{ a }} {{ b }}"], "not found"),
        ("echo {{ a }} {{ b }}", "must be a list"),
    ],
)
def test_mistakes_are_refused_before_any_run(arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        pce_sa.analyze(
            Command(arguments, outputs=RESULT, folder=tmp_path, keep="all"), INPUTS, FullGrid(3)
        )
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@any_findings
@pytest.mark.parametrize(
    ("trouble", "reason"),
    [("exit 3", "exited with code 3"), ("exit 0", "no match"), ('print "result NaN"; exit', "NaN")],
)
def test_a_failed_run_keeps_its_log_and_folder(tmp_path, trouble, reason):
    branch = f'if (a == 0 && b == 0) {{ print "diverged"; {trouble} }}'
    script = f'BEGIN {{ {branch} printf "result = %.17g", a + b }}'
    (failed,) = pce_sa.analyze(
        Command([*AWK, script], outputs=RESULT, folder=tmp_path), INPUTS, FullGrid(4)
    ).failed
    (folder,) = tmp_path.iterdir()
    assert reason in failed.reason
    assert "diverged" in failed.log
    assert str(folder) in failed.log


def test_a_changed_template_is_another_model(tmp_path):
    def study(factor):
        (tmp_path / "p.awk").write_text(
            f'BEGIN {{ printf "result %.17g", {factor} * {{{{ a }}}} }}'
        )
        model = Command(["awk", "-f", "p.awk"], templates=[tmp_path / "p.awk"], outputs=RESULT)
        return pce_sa.analyze(model, uniform("a"), FullGrid(3), store=tmp_path / "store")

    study(1)
    with pytest.raises(pce_sa.StoreError, match=r"template p\.awk"):
        study(2)


def gone(path):
    pids = [int(word) for word in path.read_text().split()]
    assert pids
    wait_for(lambda: not any(is_alive(pid, math.inf) for pid in pids))
    return True


@pytest.mark.slow
def test_a_timeout_ends_the_whole_process_group(tmp_path):
    script = (
        f"(sleep 600 & echo $! >> {tmp_path}/pids); sleep 600 & echo $! >> {tmp_path}/pids; wait"
    )
    with pytest.raises(RunFailure, match="timed out after 3 s"):
        Command(["sh", "-c", script, "{{ a }}"], outputs=RESULT, timeout=3, keep="none")(a=1.0)
    assert gone(tmp_path / "pids")


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_ends_the_whole_process_group(tmp_path, workers):
    script = (
        "import pce_sa, scipy.stats as s, signal\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "model = pce_sa.Command(['sh', '-c', 'sleep 600 & echo $! >> "
        f"{tmp_path}/pids; wait', '{{{{ a }}}}'], outputs=float)\n"
        f"pce_sa.analyze(model, {{'a': s.norm()}}, pce_sa.FullGrid(3), "
        f"workers={workers}, store='{tmp_path}')"
    )
    (tmp_path / "pids").touch()
    process = subprocess.Popen([sys.executable, "-c", script], stderr=subprocess.DEVNULL)
    wait_for(lambda: len((tmp_path / "pids").read_text().split()) == workers)
    process.send_signal(signal.SIGINT)
    assert process.wait(PATIENCE) != 0
    assert gone(tmp_path / "pids")


@pytest.mark.parametrize(
    ("reader", "text", "expected"),
    [
        (Pattern(r"stress\s*=\s*(\S+)", "f"), "stress = 1\nstress = -1.0D+03\n", -1000),
        (Pattern(r"stress ([\d.]+)", "f"), "stress 1.5E-03.", 0.0015),
        (Pattern("^stress", "f"), "max stress 9\r\nstress: 1.0-100\r\n", 1e-100),
        (JsonValue("f", "tip.1.u"), '\ufeff{"tip": [0, {"u": [1, 2]}]}', [1, 2]),
        (Column("f", "V(a,b)"), "Title\ntime,v(a,b)\n0,1\n1,2\n", [1, 2]),
        (Column("f", "u"), "# t  u\n0 1.0D+01\n\n1 2\n", [10, 2]),
        (Column("f", 1), "t;u\n0,5;1,5\n1;2\n", [1.5, 2]),
        (Column("f", 1), "0,5\t1,5\n1\t2\n", [1.5, 2]),
        (Column("f", "tip u"), "t\ttip u\n0\t1\n1\t2\n", [1, 2]),
        (
            Column("f", 2),
            "\n displacements for set TIP and time  0.1E+01\n\n  5  1.0E-16 -1.1E-02  2.3E-11\n",
            -0.011,
        ),
        (Column("f", -1, row=-1), "1, 2\n3, 4\n", 4),
    ],
)
def test_readers(tmp_path, reader, text, expected):
    (tmp_path / "f").write_bytes(text.encode())
    assert_allclose(reader(tmp_path), expected)


@pytest.mark.parametrize(
    ("reader", "text", "reason"),
    [
        (Column("f", 1), "0 1\n1 2\n2", "row 3: it has 1 values"),
        (Column("f", 1), "0 1\n1 *****\n", r"\*\*\*"),
        (Column("f", "w"), "t u\n0 1\n", "no column 'w'"),
        (Column("g", 0), "1", "wrote no file"),
        (Pattern("x =", "f"), "x = 1,5", "decimal point"),
        (JsonValue("f", "a"), '{"a": 1', "not valid JSON"),
    ],
)
def test_readers_fail_rather_than_guess(tmp_path, reader, text, reason):
    (tmp_path / "f").write_text(text)
    with pytest.raises(RunFailure, match=reason):
        reader(tmp_path)


@pytest.mark.slow
@needs("ngspice")
@any_findings
def test_ngspice_stopping_early_is_a_failed_run(tmp_path):
    (tmp_path / "rc.cir").write_text(
        "RC\nV1 in 0 1\nR1 in out {{ r }}\nC1 out 0 1u ic=0\n.control\nset num_threads=1\n"
        "if {{ r }} = 1000\ntran 5u 1m uic\nelse\ntran 5u 2m "
        "uic\nend\nwrdata out.txt v(out)\nquit\n.endc\n.end\n"
    )
    model = Command(
        ["ngspice", "-b", "rc.cir"],
        templates=[tmp_path / "rc.cir"],
        outputs={"v": Column("out.txt", 1, time=0)},
        folder=tmp_path,
    )
    time = np.linspace(1e-4, 2e-3, 20)
    result = pce_sa.analyze(model, {"r": stats.uniform(900, 200)}, FullGrid(12), time=time)
    assert ["covers only" in run.reason for run in result.failed] == [True]
    assert_allclose(result.predict([1000])[0], 1 - np.exp(-time / 1e-3), atol=1e-4)
