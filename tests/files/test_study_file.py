import numpy as np
import pytest
from numpy.testing import assert_allclose
from support import any_findings, indices

import pce_sa
from pce_sa import InputError, load_study
from pce_sa.inputs.declaration import space_of

STUDY = """version = 1
title = "Größe"
[inputs.a]
distribution = "uniform"
lower = -1
upper = 1.0
[inputs.b]
distribution = "normal"
mean = 0
sd = 1e0
[model]
function = "model.py:simulate"
[design]
kind = "full"
order = 3
"""


@pytest.fixture
def write(tmp_path):
    (tmp_path / "model.py").write_text("def simulate(a, b):\n    return 3 * a + b\n")

    def written(content):
        (tmp_path / "study.toml").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return tmp_path / "study.toml"

    return written


@pytest.mark.parametrize(
    "content",
    [
        *(STUDY.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "cp1252")),
        STUDY.replace("\n", "\r\n"),
        STUDY.replace("\n", "\r"),
        STUDY.replace(" = ", "\xa0=\t").replace("-1", "\u22121"),
        "# My study\n\n"
        + STUDY.replace("\n", "  \n\n")
        .replace("uniform", "Uniform")
        .replace("model.py", ".\\\\model.py"),
    ],
    ids=["utf-8", "bom", "utf-16", "cp1252", "crlf", "cr", "pasted", "loose"],
)
def test_resaved_forms_read_like_the_clean_file(write, content):
    result = load_study(write(content)).run()
    assert_allclose(result.sobol().first_order, [0.75, 0.25])
    assert str(result).startswith("Größe")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version = 1", "", "version = 1"),
        ("version = 1", "version = 2", "Upgrade"),
        ("[design]", "[desing]", "desing is not a known key. Did you mean 'design'"),
        ("order", "ordre", "design.ordre is not a known key. Did you mean 'order'"),
        ("order = 3", "level = 3", 'design.level belongs to kind = "sparse"'),
        ("order = 3", 'order = "3"', "design.order should be a valid integer"),
        ('"normal"', '"normall"', "inputs.b: .*Did you mean 'normal'"),
        (
            'distribution = "normal"',
            'distributon = "normal"',
            "inputs.b.distribution is missing. Is 'distributon'",
        ),
        ("sd = 1e0", "std = 1", "inputs.b: .*Write 'sd' for 'std'"),
        ("sd = 1e0", "sd = -1", "inputs.b: sd must be above 0"),
        ("sd = 1e0", 'sd = "1"', "inputs.b: sd must be a number"),
        ("1.0", "1,0", "line 6.*decimals with a point"),
        ('"full"', "\u201cfull\u201d", "straight quotes"),
        ("upper = 1.0", "upper = -2", "inputs.a: lower must be below upper"),
        ('function = "model.py:simulate"', 'command = "ccx beam"', "model.command .*each argument"),
        (
            'function = "model.py:simulate"',
            'command = ["ccx"]\n[outputs.u]\nfile = "a"',
            "outputs.u: say how to read it",
        ),
        ("[model]", '[groups]\ng = ["a", "z"]\n[model]', "'z' is not an uncertain input"),
        (":simulate", ":simulat", "Did you mean 'simulate'"),
    ],
)
def test_an_error_names_the_key_and_the_fix(write, old, new, message):
    with pytest.raises(InputError, match=message):
        load_study(write(STUDY.replace(old, new))).check()


@pytest.mark.parametrize(
    ("keys", "mean", "sd"),
    [
        ('"lognormal"\nmean = 7850\nsd = 100', 7850, 100),
        ('"lognormal"\nlog_mean = 0\nlog_sd = 1', np.exp(0.5), np.sqrt(np.e**2 - np.e)),
        ('"normal"\nmean = 0\nsd = 1\nlower = 0', np.sqrt(2 / np.pi), np.sqrt(1 - 2 / np.pi)),
        ('"triangular"\nlower = 0\nmode = 3\nupper = 3', 2, 0.5**0.5),
        ('"gamma"\nmean = 5\nsd = 2', 5, 2),
        ('"gumbel"\nmean = 5\nsd = 2', 5, 2),
        ('"weibull"\nshape = 1\nscale = 2', 2, 2),
        ('"exponential"\nmean = 2', 2, 2),
        ('"beta"\nalpha = 1\nbeta = 1\nupper = 6', 3, 3**0.5),
        ('"student"\ndf = 10', 0, 1.25**0.5),
        (
            '"loguniform"\nlower = 1\nupper = 2.718281828459045',
            np.e - 1,
            np.sqrt((np.e**2 - 1) / 2 - (np.e - 1) ** 2),
        ),
        ('"integer"\nlower = 1\nupper = 3', 2, (2 / 3) ** 0.5),
        ('"data"\nvalues = [1, 2, 3, 4, 5]', 3, np.sqrt(2 + 2.5 * 5**-0.4)),
    ],
)
def test_distributions_by_their_usual_parameters(write, keys, mean, sd):
    study = load_study(write(f"version = 1\n[inputs.x]\ndistribution = {keys}"))
    assert_allclose(space_of(study.inputs).laws[0].moments, [mean, sd], rtol=1e-5, atol=1e-9)


def test_an_unknown_code_page_is_not_guessed(write):
    with pytest.raises(InputError, match="UTF-8"):
        load_study(write(STUDY.replace("Größe", "Прогиб").encode("cp1251")))


@pytest.mark.slow
def test_correlation_and_an_edited_model(write, tmp_path):
    path = write(
        STUDY.replace('"uniform"\nlower = -1\nupper = 1.0', '"normal"\nmean = 0\nsd = 1')
        + '[[correlation]]\ninputs = ["a", "b"]\nvalue = 0.5'
    )
    assert_allclose(load_study(path).run(workers=2).variance(), 13)
    (tmp_path / "model.py").write_text("def simulate(a, b):\n    # a remark\n    return 3*a + b\n")
    load_study(path).run()
    (tmp_path / "model.py").write_text("def simulate(a, b):\n    return 4 * a + b\n")
    with pytest.raises(pce_sa.StoreError, match="source"):
        load_study(path).run()


@any_findings
def test_a_results_own_table_can_be_fitted_again(write, tmp_path):
    study = load_study(
        write(
            STUDY
            + (
                '[inputs.m]\ndistribution = "choice"\nvalues = ["steel", '
                '"oak"]\n[time]\nstop = 1\ncount = 3'
            )
        )
    )

    def model(a, b, m):
        return {"v": a + study.time * b * (m == "oak"), "peak": np.array([a, b])}

    first = pce_sa.analyze(model, study.inputs, study.design, time=study.time)
    first.table().to_csv(tmp_path / "runs.csv")
    again = study.fit(tmp_path / "runs.csv")
    assert again.outputs == ["v", "peak"]
    assert_allclose(indices(again, "v"), indices(first, "v"), atol=1e-12)
