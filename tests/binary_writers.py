"""Files in the layouts of MATLAB 7.3 and of pandas' `to_hdf`, whose own writers are not at hand."""

import pickle

import h5py
import numpy as np
from scipy import sparse


def matlab_73(path, variables):
    """A dict is a struct, a list a cell array, and a tuple of dicts a struct array."""

    def referred(group, name, values):
        refs = group.file.require_group("#refs#")
        references = [put(refs, str(len(refs)), value).ref for value in values]
        return group.create_dataset(name, data=[references], dtype=h5py.ref_dtype)

    def put(group, name, value):
        kind = "double"
        if isinstance(value, dict | tuple):
            item, kind = group.create_group(name), "struct"
            fields = np.empty(len(first := value if isinstance(value, dict) else value[0]), object)
            for k, field in enumerate(first):
                fields[k] = np.array(list(field), "S1")
                if isinstance(value, dict):
                    put(item, field, value[field])
                else:
                    referred(item, field, [struct[field] for struct in value])
            item.attrs.create("MATLAB_fields", fields, dtype=h5py.vlen_dtype("S1"))
        elif isinstance(value, list):
            item, kind = referred(group, name, value), "cell"
        elif isinstance(value, str):
            letters = np.frombuffer(value.encode("utf-16-le"), "u2")
            item, kind = group.create_dataset(name, data=letters[:, None]), "char"
        elif sparse.issparse(value):
            item = group.create_group(name)
            item.update(data=value.data, ir=value.indices, jc=value.indptr)
            item.attrs["MATLAB_sparse"] = np.uint64(value.shape[0])
        elif not np.size(value):
            item = group.create_dataset(name, data=np.zeros(2, "u8"))
            item.attrs["MATLAB_empty"] = np.uint8(1)
        else:
            item = group.create_dataset(name, data=np.atleast_2d(np.transpose(value)))
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            put(file, name, value)
    with open(path, "r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def _note(item, **attributes):
    """PyTables pickles all but text and numbers."""
    for name, value in attributes.items():
        if isinstance(value, str):
            item.attrs.create(name, value.encode(), dtype=h5py.string_dtype("utf-8", len(value)))
        else:
            item.attrs[name] = (
                value if isinstance(value, int) else np.bytes_(pickle.dumps(value, 0))
            )


def _block(values):
    return values.view("i8") if values.dtype.kind in "mM" else values


def pandas_fixed(path, frame):
    """With a block for each column, in another order than theirs."""

    def axis(name, index):
        if index.nlevels > 1:
            _note(group, **{f"{name}_variety": "multi", f"{name}_nlevels": index.nlevels})
            for k, (level, codes) in enumerate(zip(index.levels, index.codes)):
                axis(f"{name}_level{k}", level)
                group[f"{name}_label{k}"] = codes
        else:
            values = np.asarray(index)
            group[name] = values.astype("S") if values.dtype == object else values
            _note(group[name], name=index.name)

    with h5py.File(path, "w") as file:
        group = file.create_group("runs")
        _note(group, pandas_type="frame", nblocks=frame.shape[1])
        axis("axis0", frame.columns)
        axis("axis1", frame.index)
        for k, name in enumerate(frame.columns[::-1]):
            axis(f"block{k}_items", frame[[name]].columns)
            values, key = np.asarray(frame[name])[:, None], f"block{k}_values"
            if values.dtype == object:
                block = group.create_dataset(key, (1,), h5py.vlen_dtype("u1"))
                block[0] = np.frombuffer(pickle.dumps(values), "u1")
            elif values.dtype == bool:
                bits, space = h5py.h5t.STD_B8BE, h5py.h5s.create_simple(values.shape)
                block = h5py.h5d.create(group.id, key.encode(), bits, space)
                block.write(h5py.h5s.ALL, h5py.h5s.ALL, values.astype("u1"), bits)
            else:
                group[key] = _block(values)
                _note(group[key], value_type=str(values.dtype))


def pandas_table(path, frame):
    levels = 1 if frame.index.nlevels == 1 else list(frame.index.names)
    frame = frame if levels == 1 else frame.reset_index()
    names = {f"values_block_{k}": name for k, name in enumerate(frame.columns[::-1])}
    blocks = {field: np.asarray(frame[name]) for field, name in names.items()}
    stored = {f: v.astype("S") if v.dtype == object else _block(v) for f, v in blocks.items()}
    records = np.zeros(len(frame), [("index", "i8"), *((f, v.dtype, 1) for f, v in stored.items())])
    records["index"] = frame.index
    for field, values in stored.items():
        records[field] = values[:, None]
    with h5py.File(path, "w") as file:
        file["runs/table"] = records
        _note(
            file["runs"],
            pandas_type="frame_table",
            levels=levels,
            non_index_axes=[(1, list(frame))],
            values_cols=list(names),
            info={"index": {"index_name": frame.index.name}},
            nan_rep="nan",
        )
        for field, name in names.items():
            about = {f"{field}_kind": [name], f"{field}_dtype": str(blocks[field].dtype)}
            _note(file["runs/table"], **about)
