"""Made-up numbers in the layouts that programs write, through `Column` and `read_table` alike."""

# ruff: noqa: E501

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pce_sa import Column, InputError, Pattern, StudyWarning, read_table
from pce_sa.runs.outputs import RunFailure

LAMMPS = """LAMMPS (2 Aug 2023)
units metal
lattice fcc 3.52
Lattice spacing in x,y,z = 3.52 3.52 3.52
mass 1 58.7
pair_coeff 1 1 0.5 2.3
thermo 50
Per MPI rank memory allocation (min/avg/max) = 3.2 | 3.2 | 3.2 Mbytes
   Step          Temp          E_pair         Press
         0   600           -4.45           7
WARNING: Dihedral problem: 0 50 12 13 14 15 (src/dihedral.cpp:88)
        50   310.5         -4.41           8
       100   305.25        -4.4            9
Loop time of 1.5 on 4 procs for 100 steps with 500 atoms

Performance: 5.7 ns/day, 4.2 hours/ns, 66.6 timesteps/s
99.1% CPU use with 4 MPI tasks x 1 OpenMP threads

MPI task timing breakdown:
Section |  min time  |  avg time  |  max time  |%varavg| %total
---------------------------------------------------------------
Pair    | 1.2        | 1.25       | 1.3        |   2.0 | 83.33
Neigh   | 0.1        | 0.1        | 0.1        |   0.0 |  6.67
Comm    | 0.05       | 0.1        | 0.15       |   9.0 |  6.67
Output  | 0.01       | 0.01       | 0.01       |   0.0 |  0.67
Modify  | 0.03       | 0.03       | 0.03       |   0.0 |  2.00
Other   |            | 0.01       |            |       |  0.67

Nlocal:            125 ave         130 max         120 min
Histogram: 1 0 0 1 0 0 1 0 0 1
Nghost:            900 ave         910 max         890 min
Histogram: 2 0 0 0 0 0 0 0 0 2
Total wall time: 0:00:02
"""
ABAQUS = """********************************************************************************
Field Output Report, written Mon Mar  3 10:00:00 2025

   Step: Load
   Frame: Increment      6: Step Time =    1.000

Loc 1 : Nodal values from source 1

            Node     U.Magnitude            U.U2
           Label          @Loc 1          @Loc 1
-------------------------------------------------
               1     700.000E-03         7.00000
               2     800.000E-03         8.00000
              13              0.         9.00000


  Minimum                     0.         7.00000
         At Node              13               1

  Maximum            800.000E-03         9.00000
         At Node               2              13

           Total         1.50000         24.0000
"""
HOURS = "".join(f" 03/01  0{k}:00:00,{k + 6}\n" for k in (1, 2, 3))
# Each holds 7, 8, 9 in the column named.
FILES = {
    "LAMMPS": (LAMMPS, "Press"),
    "LAMMPS by position": (LAMMPS, 3),
    "LAMMPS, two runs": (
        LAMMPS.replace("       100 ", "run 50\nStep Temp E_pair Press\n100 "),
        "Press",
    ),
    "LAMMPS dump": ("ITEM: TIMESTEP\n0\nITEM: ATOMS id type x\n1 1 7\n2 1 8\n3 1 9\n", "x"),
    "Abaqus": (ABAQUS, "U.U2"),
    "Abaqus, both lines": (ABAQUS, "U.U2 @Loc 1"),
    "Ansys": (
        "# P1 - span [mm]  P2 - tip load [N]\nName,P1,P2\nDP 0,1,7\nDP 1,2,8\nDP 2,3,9\n",
        "tip load",
    ),
    "Abaqus status": (
        " STEP  INC  TOTAL    STEP      DOF\n            TIME     TIME   MONITOR\n   1     1  7.00     1.00\n   1    2U  8.00     2.00\n   1     3  9.00     3.00\n",
        "TOTAL TIME",
    ),
    "Ansys APDL": (
        "  NODE     UX        UY\n"
        + "".join(f"     1  0.{k}E+001-0.5E-001\n" for k in (7, 8, 9))
        + "\n MAXIMUM ABSOLUTE VALUES\n NODE  3  1\n VALUE 0.9E+001-0.5E-001\n",
        "UX",
    ),
    "Ansys, quoted": (
        '"# ","P1 - load [N]"\n"Name","P1"\n"DP 0","7"\n"DP 1","8"\n"DP 2","9"\n',
        "load",
    ),
    "CalculiX": (
        "".join(
            f"\n forces (fx,fy) for set A and time  0.{k}E+01\n\n   5  1.0E-16  {k}.0E+00\n"
            for k in (7, 8, 9)
        ),
        2,
    ),
    "COMSOL text": (
        "% Model:   a.mph\n% Nodes:   3\n% x       T (K) @ t=1\n0         7\n0.5       8\n1         9\n",
        "T (K) @ t=1",
    ),
    "COMSOL CSV": (
        '% Table,Probe\n% t (s),"u (m), left","u (m), right"\n0,1,7\n1,2,8\n2,3,9\n',
        "u (m), right",
    ),
    "EnergyPlus": (
        "Date/Time,Heat [J](Hourly),Peak [W](Daily),Low [C](Daily)\n"
        + HOURS.replace("\n", ",,\n")[:-3]
        + ",1,2\n",
        "Heat",
    ),
    "EnergyPlus, short rows": (
        "Date/Time,Heat [J](Hourly),Peak [W](Daily),Low [C](Daily)\n" + HOURS[:-1] + ",1,2\n",
        "Heat [J](Hourly)",
    ),
    "Fluent": (
        '"drag-rfile"\n"Time Step" "drag etc.."\n("Time Step" "drag" "flow-time")\n1 7 0.1\n2 8 0.2\n3 9 0.3\n',
        "drag",
    ),
    "GROMACS": (
        '# made today\n@    title "Energies"\n@TYPE xy\n@ s0 legend "Potential"\n 0.0  7\n 1.0  8\n 2.0  9\n',
        1,
    ),
    "ngspice": (
        "No. of Data Rows : 3\n"
        + "".join(
            f"\f\nIndex   time            v(out)\n{'-' * 40}\n{k}\t{k}.0e-03\t{k + 7}.0e+00\t\n"
            for k in range(3)
        ),
        "v(out)",
    ),
    "OpenFAST": (
        "\nPredictions made on 3-Mar-2025\n\nTime\tRotSpeed\tGenPwr\n(s)\t(rpm)\t(kW)\n  0.0\t 1.2E+01\t 7\n  0.1\t 1.2E+01\t 8\n  0.2\t 1.3E+01\t 9\n",
        "GenPwr",
    ),
    "OpenFOAM forces": (
        "# CofR : (0 0 0)\n# Time forces(pressure viscous)\n"
        + "".join(f"{k}\t((1 2 3) (4 {k} 6))\n" for k in (7, 8, 9)),
        "forces viscous[1]",
    ),
    "OpenFOAM, named parts": (
        "# Time   \t(total_x total_y total_z)\n"
        + "".join(f"1   \t(100 20{k} {k})\n" for k in (7, 8, 9)),
        "total_z",
    ),
    "OpenFOAM, flat names": (
        "# Time fx fy fz\n" + "".join(f"1 (1 {k} 3)\n" for k in (7, 8, 9)),
        "fy",
    ),
    "OpenFOAM probes": (
        "# Probe 0 (0 0 0)\n#  Probe  0\n#  Time\n"
        + "".join(f"  1  ({k} 0 0)\n" for k in (7, 8, 9)),
        1,
    ),
    "OpenFOAM coefficients": (
        "# Aref  : 1\n#\n# Time  \tCd    \tCd(f)\n1     \t2\t7\n2     \t2\t8\n3     \t2\t9\n",
        "Cd(f)",
    ),
    "PLUMED": ("#! FIELDS time d1\n#! SET min_d1 0\n 0.0 7\n 1.0 8\n 2.0 9\n", "d1"),
    "Python dicts": (
        "".join(f"{{'m': np.float64({k}.0), 'ok': True, 'x': nan}}\n" for k in (7, 8, 9)),
        "m",
    ),
    "SU2": (
        '"Iter",   "rms[Rho]"   ,  "CD"  \n 0,  -1.5,  7\n 1,  -1.6,  8\n 2,  -1.7,  9\n',
        "CD",
    ),
    "SU2 on screen": (
        "Mach: 0.8\n+------------+\n|  Iter|   CD|\n+------------+\n|     0|    7|\n|     1|    8|\n|     2|    9|\n",
        1,
    ),
    "Tecplot": (
        'TITLE = "wake"\nVARIABLES = "x", "mean u"\nZONE I=3, F=POINT\n0 7\n1 8\n2 9\n',
        "mean u",
    ),
    "XFOIL": (
        " Mach =   0.000     Re =     1.000 e 6\n\n  alpha    CL\n ------ -------\n  0.000   7.000\n  1.000   8.000\n  2.000   9.000\n",
        "CL",
    ),
    "names with spaces": (
        "case name   tip load\nDP 0             7.0\nmild steel       8.0\noak              9.0\n",
        "tip load",
    ),
    "names a space apart": (
        "time step tip load\n        1      7.0\n        2      8.0\n        3      9.0\n",
        "tip load",
    ),
    "gaps in aligned text": ("  t    a    b\n  0  1.5    7\n  1         8\n  2  2.5    9\n", "b"),
    "a header over two lines": (
        "t,Inlet,,Outlet,\n,T,p,T,p\n0,1,2,3,7\n1,1,2,3,8\n2,1,2,3,9\n",
        "Outlet p",
    ),
    "a header over three lines": (
        "  Runoff Summary\n  ------------------------------\n                 Total     Total\n                Precip    Runoff\n  Area              mm        mm\n  ------------------------------\n"
        + "".join(f"  S{k}              1.50      {k}.00\n" for k in (7, 8, 9)),
        "Total Runoff",
    ),
    "three lines of names": (
        "           Peak      Peak\n  Time    inlet    outlet\n  step     flow      flow\n"
        + "".join(f"     {k}     1.50      {k}.00\n" for k in (7, 8, 9)),
        "Peak outlet flow",
    ),
    "three lines in CSV": (
        "t,Pump,,Valve,\n,in,out,in,out\n,p,p,p,p\n0,1,2,3,7\n1,1,2,3,8\n2,1,2,3,9\n",
        "Valve out p",
    ),
    "a last name with no values": ("t y remarks\n0.0 7.0\n1.0 8.0\n2.0 9.0\n", "y"),
    "a first name in two words": ("Time Step x y\n0 1.5 7.0\n1 1.5 8.0\n2 1.5 9.0\n", "y"),
    "a label before the names": ("Monitors: t y\n0.0 7.0\n1.0 8.0\n2.0 9.0\n", "y"),
    "a name too many in CSV": ("t,y,extra\n0,7\n1,8\n2,9\n", "y"),
    "a name too many, aligned": (
        "     t      y  extra\n   0.0    7.0\n   1.0    8.0\n   2.0    9.0\n",
        "y",
    ),
    "titled pages": (
        "".join(f"Job 1   page {k}\n  LOADS\n node  f\n {k}  {k}.0\n\n" for k in (7, 8, 9)),
        "f",
    ),
    "units with a 1": ("a,b,y\nkg,1,mm\n1,2,7\n1,2,8\n1,2,9\n", "y"),
    "comments at line ends": ("t y\n0 7 # start, 5 s\n1 8 ! 3\n2 9 // end\n", "y"),
    "comments at the ends of CSV": ("t,y\n0,7 # start, 5\n1,8\n2,9,# end\n", "y"),
    "a comment among the rows": ("# t x y\n0 1 7\n# restart from checkpoint\n1 1 8\n2 1 9\n", "y"),
    "vectors in CSV": ('t,v\n0,"(1, 7, 3)"\n1,"(1, 8, 3)"\n2,"(1, 9, 3)"\n', "v[1]"),
    "a header that changes its order": ("a,y\n1,7\n2,8\ny,a\n9,3\n", "y"),
    "CSV in a log": ("solver 2.1\ncells 400\nt,y\n0,7\n1,8\n2,9\ndone in 3 s\n", "y"),
}


def both(folder, text, column, **options):
    """What each of the two readers gives."""
    (folder / "f").write_text(text)
    yield np.atleast_1d(Column("f", column, **options)(folder)).tolist()
    yield read_table(folder / "f", columns=[column], **options)[column].tolist()


@pytest.mark.parametrize("name", FILES)
def test_what_programs_write(tmp_path, name):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*(no header|row 1 .1 columns|'TIMESTEP')", StudyWarning)
        assert list(both(tmp_path, *FILES[name])) == [[7, 8, 9]] * 2


def test_a_log_needs_no_names(tmp_path):
    (tmp_path / "f").write_text(LAMMPS)
    assert list(read_table(tmp_path / "f")) == ["Step", "Temp", "E_pair", "Press"]


def test_a_sparse_column_is_a_series_at_its_own_steps(tmp_path):
    (tmp_path / "f").write_text("t,a,b\n1,5,\n2,5,7\n3,5,\n4,5,8\n")
    series = Column("f", "b", time="t")(tmp_path)
    assert (list(series.time), list(series.values)) == ([2, 4], [7, 8])
    assert read_table(tmp_path / "f")["b"].isna().tolist() == [True, False, True, False]


RESULTS = "".join(
    f"\n1    BRACKET        MAY  3, 2025   PAGE    {k}\n\n      SUBCASE {case}\n\n       {title}\n\n"
    " POINT ID.   TYPE          T1             T2             T3\n"
    + "".join(f"         {n}      G      0.0            {k}.0E+00        0.0\n" for n in nodes)
    for k, (case, title, nodes) in enumerate(
        [
            (1, "D I S P L A C E M E N T   V E C T O R", (1, 2)),
            (1, "D I S P L A C E M E N T   V E C T O R", (3, 4)),
            (1, "L O A D   V E C T O R", (5, 6)),
            (2, "L O A D   V E C T O R", (5, 6)),
        ]
    )
)


def test_tables_with_one_header_and_different_titles_are_different(tmp_path):
    assert list(both(tmp_path, RESULTS, "T2", table="displacement")) == [[0, 0, 1, 1]] * 2
    assert list(both(tmp_path, RESULTS, "T2", table="SUBCASE 2 / LOAD VECTOR")) == [[3, 3]] * 2
    for options in {}, {"row": -1}, {"table": "load"}:
        with pytest.raises(RunFailure, match=r"several tables.*LOAD VECTOR.*table="):
            Column("f", "T2", **options)(tmp_path)
    with pytest.raises(InputError, match=r"no table with the title 'strain'.*DISPLACEMENT VECTOR"):
        read_table(tmp_path / "f", table="strain")


@pytest.mark.parametrize(
    "leader", [" ........ ", "........", " . . . . . ", " ----- ", " (mm) ... : "]
)
def test_a_number_after_a_row_of_dots(tmp_path, leader):
    (tmp_path / "f").write_text(f"Total Rain{leader}12.5\nTotal Loss{leader}-0.5\n")
    for name, value in ("Total Rain", 12.5), ("Total Loss", -0.5):
        assert Pattern(name, "f")(tmp_path) == Column("f", name)(tmp_path) == value


TWO = "t a\n0 1\n1 2\n\nt b c\n0 3 4\n1 5 6\n"


def test_a_table_that_is_left_out_is_named(tmp_path):
    with pytest.warns(StudyWarning, match=r"row 1 \('t', 'a'\) is left out") as caught:
        assert list(both(tmp_path, TWO, "b")) == [[3, 5]] * 2
    assert len(caught) == 2
    assert list(both(tmp_path, TWO, 1, table=-1)) == [[3, 5]] * 2


@pytest.mark.parametrize(
    ("text", "column", "message"),
    [
        (TWO, 1, "and also the table at row 5"),
        ("t y\n0 7\nsolver restarted\n1 8\n", "y", "also the table at row 3"),
        ("t y\n0 7\n1 8WARNING: lost atoms here\n2 9\n", "y", "row 3"),
        ("t a y\n0 1 7\n1 1 8\n2 1\n", "y", "row 4: it has 2 values"),
        ("t,a,b,y\n0,1,1,7\n1,8\n2,1,1,9\n", "t", "row 3: it has 2 values"),
        ("t,a,y\nabout 0,1,7\n1,1,8\n", 0, "row 2"),
        ("t y\n0 ******\n1 8\n", "y", "row 2"),
        ("t y\n0 (1 2)\n1 (1 2 3)\n", "y", "row 2"),
        ("# step total energy\n10 7.5\n20 8.5\n", "energy", "no header row that fits"),
        ("m [kg],y\n1,7\nm [g],y\n2,8\n", "m", "no column 'm'"),
        ("{'m': 7.0}\n{'m': <Function>}\n", "m", "row 2"),
    ],
)
def test_what_is_unclear_is_refused(tmp_path, text, column, message):
    (tmp_path / "f").write_text(text)
    warnings.simplefilter("ignore", StudyWarning)
    with pytest.raises(RunFailure, match=message):
        Column("f", column)(tmp_path)
    with pytest.raises(InputError, match=message):
        read_table(tmp_path / "f", columns=[column])


def _aligned(rows):
    return ["".join(f"{cell:>26}" for cell in row) for row in rows]


def _parted(mark):
    return lambda rows: [mark.join(f'"{c}"' if " " in c else c for c in row) for row in rows]


def _with_vector(rows):
    return [f"{row[0]} ({' '.join(row[1:])})" for row in rows]


@pytest.mark.slow
@settings(max_examples=300)
@given(
    seed=st.integers(0, 10**6),
    shape=st.tuples(st.sampled_from([1, 2, 7, 95]), st.integers(3, 6)),
    style=st.sampled_from([_aligned, _with_vector, *map(_parted, ",;\t ")]),
    extras=st.sets(
        st.sampled_from(
            ["spaces", "comment", "units", "log", "rule", "ends", "pages", "sparse", "total"]
        )
    ),
)
def test_random_tables_come_back_from_every_layout(tmp_path_factory, seed, shape, style, extras):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=shape) * 10.0 ** rng.integers(-9, 9, shape[1])
    gap = " " if "spaces" in extras and style is not _with_vector else "_"
    names = [
        f"{word}{gap}{k}x" for k, word in enumerate(rng.choice(["tip", "Load", "v"], shape[1]))
    ]
    if "sparse" in extras and style([["", ""]])[0] in ",;\t":
        values[:-1, 1:-1] = np.nan
    cells = [["" if np.isnan(v) else repr(float(v)) for v in row] for row in values]
    header, units, total, *body = style(
        [names, ["[mm]"] * shape[1], ["Total", *cells[-1][1:]], *cells]
    )
    top = [
        "# " * ("comment" in extras) + header,
        *[units] * ("units" in extras and style is not _with_vector),
    ]
    top += ["-" * 60] * ("rule" in extras)
    if "ends" in extras:
        body[rng.integers(len(body))] += "  # converged in 12 steps"
    if "pages" in extras and len(body) > 1:
        body.insert(rng.integers(1, len(body)), "\n".join(["", *top]))
    lines = [*top, *body, *[total] * ("total" in extras)]
    if "log" in extras:
        lines = [
            "Solver 4.2 started",
            "tolerance 1e-06",
            "",
            *lines,
            "",
            "Done in 3.5 s on 2 cores",
        ]
    folder, k = tmp_path_factory.mktemp("tables"), shape[1] - 1
    for column in names[k], k:
        assert list(both(folder, "\n".join(lines), column)) == [values[:, k].tolist()] * 2
    table = read_table(folder / "f")
    assert list(table) == names
    np.testing.assert_array_equal(table, values)
