"""Real FMUs of FMI 2 and 3, compiled from one small model in C."""

import re
import subprocess
import zipfile
from pathlib import Path

# y = gain * u + sum(k[i] * (i + 1)) * t, halved in mode 2. `folded` is never read. A pulse of
# `height` lasts from t = 37.03 to 37.05, and z[i] = k[i] * t.
SOURCE = r"""
#include <math.h>
#include <stdlib.h>
#include <string.h>
enum { T, GAIN, U, Y, K, Z, N, MODE, FOLDED, HEIGHT, PULSE, LABEL, UNIT, LONGEST, SWITCH, END };
typedef struct { double v[16], k[8]; int configuring; } Model;
static void *create(void) {
    Model *m = calloc(1, sizeof(Model));
    m->v[GAIN] = m->v[MODE] = 1; m->v[N] = 3; m->v[LONGEST] = m->v[END] = 1e9;
    for (int i = 0; i < 3; i++) m->k[i] = 1;
    return m;
}
static double value(Model *m, int r, int i) {
    double t = m->v[T], slope = 0;
    for (int j = 0; j < m->v[N]; j++) slope += m->k[j] * (j + 1);
    if (r == Y) return (m->v[GAIN] * m->v[U] + slope * t) / m->v[MODE] + 100 * m->v[SWITCH];
    if (r == PULSE) return m->v[GAIN] * 4 + (t > 37.03 && t < 37.05) * m->v[HEIGHT];
    return r == Z ? m->k[i] * t : r == K ? m->k[i] : m->v[r];
}
static int step(Model *m, double t, double h) {
    double unit = m->v[UNIT];
    if (unit && (fabs(h / unit - round(h / unit)) > 1e-6 || h < unit / 2)) return 3;
    if (h > m->v[LONGEST] || t >= m->v[END]) return 2;
    m->v[T] = t + h;
    return 0;
}
#define SIZE(r) (r == K || r == Z ? m->v[N] : 1)
#define ACCESS3(name, type) \
    int fmi3Get##name(Model *m, unsigned *r, size_t n, type *out, size_t count) { \
        size_t at = 0; \
        for (size_t j = 0; j < n; j++) at += SIZE(r[j]); \
        if (at != count) return 3; \
        for (size_t j = 0; j < n; j++) \
            for (int i = 0; i < SIZE(r[j]); i++) *out++ = value(m, r[j], i); \
        return 0; } \
    int fmi3Set##name(Model *m, unsigned *r, size_t n, type *in, size_t count) { \
        for (size_t j = 0; j < n; j++) { \
            if ((r[j] == N) != m->configuring || (r[j] == K && count != m->v[N])) return 3; \
            if (r[j] == K) for (int i = 0; i < m->v[N]; i++) m->k[i] = *in++; \
            else m->v[r[j]] = *in++; } \
        return 0; }
ACCESS3(Float64, double) ACCESS3(Int64, long long) ACCESS3(UInt64, unsigned long long)
ACCESS3(Boolean, _Bool)
void *fmi3InstantiateCoSimulation() { return create(); }
int fmi3EnterConfigurationMode(Model *m) { m->configuring = 1; return 0; }
int fmi3ExitConfigurationMode(Model *m) { m->configuring = 0; return 0; }
int fmi3DoStep(Model *m, double t, double h) { return step(m, t, h); }
void *fmi2Instantiate() { return create(); }
int fmi2GetReal(Model *m, unsigned *r, size_t n, double *out) {
    for (size_t j = 0; j < n; j++) out[j] = value(m, r[j] % 100, r[j] / 100);
    return 0;
}
int fmi2SetReal(Model *m, unsigned *r, size_t n, double *in) {
    for (size_t j = 0; j < n; j++) *(r[j] % 100 == K ? m->k + r[j] / 100 : m->v + r[j]) = in[j];
    return 0;
}
int fmi2SetInteger(Model *m, unsigned *r, size_t n, int *in) { m->v[*r] = *in; return 0; }
int fmi2DoStep(Model *m, double t, double h) { return step(m, t, h); }
int fmi2GetBooleanStatus(Model *m, int kind, int *ended) {
    *ended = m->v[T] >= m->v[END];
    return 0;
}
int fmi2GetRealStatus(Model *m, int kind, double *t) { *t = m->v[T]; return 0; }
"""
NAMES = ["time", "gain", "u", "y", "k", "z", "n", "mode", "folded", "height", "pulse", "label"]
NAMES += ["unit", "longest", "switch", "end"]
ITEMS = '<Item name="full" value="1"/><Item name="half" value="2"/>'
PARAMETER = 'causality="parameter" variability="fixed"'
# The name, how it is used, its type and that type's attributes.
VARIABLES = [
    ("gain", PARAMETER, "Real", 'start="1" declaredType="Gain"'),
    ("u", 'causality="input"', "Real", 'start="0"'),
    ("y", 'causality="output"', "Real", ""),
    ("pulse", 'causality="local"', "Real", ""),
    ("label", 'causality="output" variability="discrete"', "String", ""),
    ("mode", PARAMETER, "Enumeration", 'start="1" declaredType="Mode"'),
    *((name, PARAMETER, "Real", 'start="0"') for name in ("folded", "height", "unit")),
    *((name, PARAMETER, "Real", 'start="1e9"') for name in ("longest", "end")),
]


def library(folder: Path) -> bytes:
    """The functions that the model has no use for do nothing."""
    import fmpy

    headers = Path(fmpy.__file__).with_name("c-code").glob("fmi[23]Functions.h")
    names = {n for h in headers for n in re.findall(r"TYPE\s+(fmi[23]\w+);", h.read_text())}
    made = r"fmi3[GS]et(Float64|Int64|UInt64|Boolean)$"
    rest = [n for n in names if f"{n}(" not in SOURCE and not re.match(made, n)]
    (folder / "model.c").write_text(SOURCE + "".join(f"int {n}() {{ return 0; }}\n" for n in rest))
    subprocess.run(
        ["cc", "-shared", "-fPIC", "model.c", "-o", "model.so", "-lm"], cwd=folder, check=True
    )
    return (folder / "model.so").read_bytes()


def _description_2(interface, experiment):
    rows = [(name, NAMES.index(name), *rest) for name, *rest in VARIABLES]
    for i in range(3):
        rows.append((f"k[{i + 1}]", 4 + 100 * i, PARAMETER, "Real", 'start="1"'))
        rows.append((f"z[{i + 1}]", 5 + 100 * i, 'causality="local"', "Real", ""))
    variables = "".join(
        f'<ScalarVariable name="{name}" valueReference="{reference}" {use}><{kind} {more}/>'
        "</ScalarVariable>"
        for name, reference, use, kind, more in rows
    )
    return f"""<fmiModelDescription fmiVersion="2.0" modelName="model" guid="1">
        <CoSimulation modelIdentifier="model" {interface}/>
        <TypeDefinitions>
            <SimpleType name="Gain"><Real min="0" max="1.05" unit="N"/></SimpleType>
            <SimpleType name="Mode"><Enumeration>{ITEMS}</Enumeration></SimpleType>
        </TypeDefinitions>
        <DefaultExperiment {experiment}/>
        <ModelVariables>{variables}</ModelVariables><ModelStructure/></fmiModelDescription>"""


def _description_3(interface, experiment):
    sized = '<Dimension valueReference="6"/>'
    rows = [
        ("time", 'causality="independent"', "Real", "", ""),
        *((*row, "") for row in VARIABLES),
        ("n", 'causality="structuralParameter" variability="fixed"', "UInt64", 'start="3"', ""),
        ("switch", 'causality="input" variability="discrete"', "Boolean", 'start="false"', ""),
        ("k", PARAMETER, "Real", 'start="1 1 1"', sized),
        ("z", 'causality="local"', "Real", "", sized),
    ]
    variables = "".join(
        f'<{kind} name="{name}" valueReference="{NAMES.index(name)}" {use} {more}>{inner}</{kind}>'
        for name, use, kind, more, inner in rows
    ).replace("Real", "Float64")
    return f"""<fmiModelDescription fmiVersion="3.0" modelName="model" instantiationToken="1">
        <CoSimulation modelIdentifier="model" {interface}/>
        <TypeDefinitions>
            <Float64Type name="Gain" min="0" max="1.05" unit="N"/>
            <EnumerationType name="Mode">{ITEMS}</EnumerationType>
        </TypeDefinitions>
        <DefaultExperiment {experiment}/>
        <ModelVariables>{variables}</ModelVariables><ModelStructure/></fmiModelDescription>"""


def build(
    path, binary, version, experiment='stopTime="2" stepSize="0.1"', interface="", rigid=False
):
    import fmpy

    interface += f' canHandleVariableCommunicationStepSize="{str(not rigid).lower()}"'
    describe, platform = {
        2: (_description_2, fmpy.platform),
        3: (_description_3, fmpy.platform_tuple),
    }[version]
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", describe(interface, experiment))
        archive.writestr(f"binaries/{platform}/model{fmpy.sharedLibraryExtension}", binary)
    return path
