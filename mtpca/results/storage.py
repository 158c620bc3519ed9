"""A fitted model as one netCDF file, without pickle. `docs/format.md` describes the format.

Every field is named here, so that a change to a dataclass cannot change the format unnoticed.
"""

from __future__ import annotations

import hashlib
import io
import json
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import pandas as pd

from mtpca import __version__
from mtpca.data.table.schema import Column, ColumnIndex, Schema
from mtpca.fitting.axes import Axes
from mtpca.fitting.observed_pairs import ObservedPairs
from mtpca.fitting.settings import Settings
from mtpca.fitting.solve import Solution
from mtpca.io.paths import user_path
from mtpca.io.writing import atomic_path
from mtpca.model.families import FAMILIES
from mtpca.results.findings.finding import Finding
from mtpca.results.model import Model
from mtpca.results.placement import Place
from mtpca.support.errors import InputError, listing
from mtpca.support.remedies import Remedy

FORMAT_VERSION = 3

_HDF5 = b"\x89HDF\r\n\x1a\n"
# The file ends with this and the SHA-256 of all before it. netCDF readers ignore such a tail, and it
# lets damage be found before the HDF5 library, which damage can crash, sees a byte.
_SEAL = b"\nmtpca model sha256 "
_SEAL_BYTES = len(_SEAL) + 64

_DIMENSIONS = {
    "loadings": ("variable", "component"),
    "explained_variance": ("component",),
    "component_correlation": ("component", "other_component"),
    "latent_mean": ("variable",),
    "scale": ("variable",),
    "family_parameters": ("parameter", "variable"),
    "covariance_root": ("variable", "root"),
    "spectrum": ("eigenvalue",),
    "moment_loadings": ("component", "variable"),
    "pair_correlations": ("variable", "other_variable"),
    "pair_errors": ("variable", "other_variable"),
    "coefficients": ("variable", "known"),
    "known_mean": ("known",),
    "known_covariance": ("known", "other_known"),
}
_KNOWN = ("coefficients", "known_mean", "known_covariance")
_PAIRS = ("pair_correlations", "pair_errors")
_SETTINGS = (
    "n_components",
    "method",
    "n_nonzero",
    "penalty",
    "rotation",
    "standardize",
    "noise",
    "size_factor",
    "weight_type",
    "factors",
    "independent",
)
_ARGUMENTS = (
    *_SETTINGS,
    "families",
    "random_state",
    "covariates",
    "exposure",
    "missing",
    "supplementary",
    "missing_covariates",
)
_COLUMN = (
    "name",
    "family",
    "reason",
    "dtype",
    "declared",
    "levels",
    "whole",
    "zero_value",
    "names_rows",
    "missing",
    "non_answers",
    "set_aside",
    "never_negative",
    "runner_up",
    "lead",
    "role",
    "drops_gaps",
)
_MODEL = (
    "n_rows",
    "weighted",
    "notes",
    "from_posterior",
    "n_unanswered",
    "n_dropped",
    "missing_share",
    "posterior_rows",
    "names",
)
_FINDING = ("kind", "columns", "evidence", "advice", "remedies", "mends")
_BIT_GENERATORS = {
    name: getattr(np.random, name) for name in ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")
}


def write_model(model: Model, arguments: Mapping[str, Any], path: str | os.PathLike[str]) -> None:
    """Write a fitted model and its estimator's arguments, whole or not at all."""
    buffer = io.BytesIO()
    with h5netcdf.File(buffer, "w") as file:
        file.attrs["format_version"] = _oldest_version(model)
        file.attrs["written_by"] = f"mtpca {__version__}"
        file.attrs["description"] = json.dumps(_description(model, arguments))
        for name, values in _arrays(model.solution).items():
            for dimension, size in zip(_DIMENSIONS[name], values.shape, strict=True):
                if dimension not in file.dimensions:
                    file.dimensions[dimension] = size
            variable = file.create_variable(name, _DIMENSIONS[name], "f8", data=values)
            # The order in memory decides the order of BLAS's sums, and so a result's last bit.
            variable.attrs["memory_order"] = "F" if np.isfortran(values) else "C"
        _label(file, "variable", model.schema.variable_names)
        _label(file, "component", model.component_names)
    content = buffer.getvalue()
    with atomic_path(path) as temporary:
        temporary.write_bytes(content + _seal(content))


def read_model(path: str | os.PathLike[str]) -> tuple[Model, dict[str, Any]]:
    name = repr(str(path))
    content = _verified(user_path(path), name)
    try:
        with h5netcdf.File(io.BytesIO(content), "r") as file:
            if (version := int(file.attrs["format_version"])) > FORMAT_VERSION:
                raise InputError(
                    f"{name} has format version {version}, and mtpca {__version__} reads up to "
                    f"{FORMAT_VERSION}. Upgrade with: pip install --upgrade mtpca"
                )
            arrays = {
                key: np.array(variable[...], order=variable.attrs["memory_order"])
                for key, variable in file.variables.items()
                if key not in file.dimensions
            }
            return _rebuilt(json.loads(file.attrs["description"]), arrays, name)
    except InputError:
        raise
    except (OSError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{name} is not a complete mtpca model ({error!r}). Fit and save again.") from error


def _oldest_version(model: Model) -> int:
    """The first version whose readers would give this model's numbers."""
    if model.settings.factors or model.names or model.settings.method == "corrected":
        return 3
    adjusted = model.schema.known or model.settings.size_factor or model.settings.sampling
    return 2 if adjusted or any(column.missing for column in model.schema.columns) else 1


def _seal(content: bytes) -> bytes:
    return _SEAL + hashlib.sha256(content).hexdigest().encode()


def _verified(path: Path, name: str) -> bytes:
    """The netCDF part of a file, once its checksum has been checked."""
    try:
        with path.open("rb") as stream:
            whole = _HDF5 + stream.read() if stream.read(len(_HDF5)) == _HDF5 else None
    except OSError as error:
        raise InputError(f"Cannot read the model {name}: {error.strerror or error}.") from None
    if whole is None:
        raise InputError(
            f"{name} is not an mtpca model. Give the model.nc that `mtpca fit --out` wrote, or a saved fit."
        )
    content, seal = whole[:-_SEAL_BYTES], whole[-_SEAL_BYTES:]
    if not seal.startswith(_SEAL):
        raise InputError(
            f"{name} is a netCDF file, but either not an mtpca model, or one that is damaged: cut short, or "
            "rewritten by another program. Use an untouched copy of the model."
        )
    if seal != _seal(content):
        raise InputError(f"{name} is damaged: its checksum does not match. Use another copy, or fit again.")
    return content


def _arrays(solution: Solution) -> dict[str, np.ndarray]:
    return {
        "loadings": solution.axes.components.T,
        "explained_variance": solution.axes.variances,
        "component_correlation": solution.axes.correlation,
        "latent_mean": solution.mean,
        "scale": solution.scale,
        "family_parameters": solution.aux,
        "covariance_root": solution.covariance_root,
        "spectrum": solution.spectrum,
        **dict(zip(_PAIRS, solution.pairs or (), strict=False)),
        **{
            name: values
            for name in (*_KNOWN, "moment_loadings")
            if (values := getattr(solution, name)) is not None
        },
    }


def _label(file: h5netcdf.File, dimension: str, names: list[str]) -> None:
    """For other programs. `read_model` takes names from the description, which can hold any character."""
    texts = [name.replace("\0", " ").encode(errors="replace").decode() for name in names]
    file.create_variable(dimension, (dimension,), h5py.string_dtype(), data=np.array(texts, dtype=object))


def _description(model: Model, arguments: Mapping[str, Any]) -> dict[str, Any]:
    def fields(value: object, names: Iterable[str]) -> dict[str, Any]:
        return {name: _to_json(getattr(value, name)) for name in names}

    return {
        "arguments": {name: _to_json(arguments[name]) for name in _ARGUMENTS},
        "settings": fields(model.settings, _SETTINGS),
        "columns": [fields(column, _COLUMN) for column in model.schema.columns],
        **fields(model.schema, ("named", "container", "labels", "descriptions", "choices")),
        **fields(model, _MODEL),
        **fields(model.solution, ("size_deviation", "added_variance")),
        "findings": _findings_to_json(model.findings),
        "concerns": _findings_to_json(model.concerns),
        "mended": _findings_to_json(model.mended),
        "supplementary": [fields(place, Place._fields) for place in model.supplementary],
    }


def _rebuilt(
    description: dict[str, Any], arrays: dict[str, np.ndarray], name: str
) -> tuple[Model, dict[str, Any]]:
    def fields(stored: dict[str, Any], names: Iterable[str]) -> dict[str, Any]:
        """A field that an earlier release did not write keeps its default."""
        return {name: _from_json(stored[name]) for name in names if name in stored}

    columns = tuple(Column(**fields(column, _COLUMN)) for column in description["columns"])
    if newer := {column.family for column in columns} - {None, *FAMILIES}:
        raise InputError(
            f"{name} uses {listing(newer)}, a family that mtpca {__version__} lacks. Upgrade it."
        )
    schema = Schema(columns, **fields(description, ("named", "container", "descriptions", "choices")))
    if labels := _from_json(description.get("labels")):
        schema = replace(schema, labels=ColumnIndex(*labels))
    settings = Settings(**fields(description["settings"], _SETTINGS))
    if arrays["loadings"].shape != (len(schema.variable_names), settings.n_components):
        raise ValueError("the loadings do not match the columns")
    solution = Solution(
        blocks=schema.blocks,
        mean=arrays["latent_mean"],
        scale=arrays["scale"],
        aux=arrays["family_parameters"],
        axes=Axes(arrays["loadings"].T, arrays["explained_variance"], arrays["component_correlation"]),
        covariance_root=arrays["covariance_root"],
        spectrum=arrays["spectrum"],
        coefficients=arrays.get("coefficients"),
        known_mean=arrays.get("known_mean"),
        known_covariance=arrays.get("known_covariance"),
        exposed=schema.exposed,
        size_deviation=description.get("size_deviation"),
        moment_loadings=arrays.get("moment_loadings"),
        added_variance=description.get("added_variance", 0.0),
        pairs=ObservedPairs(*(arrays[name] for name in _PAIRS)) if _PAIRS[0] in arrays else None,
    )
    findings: dict[str, Any] = {
        name: _findings_from_json(description.get(name, ())) for name in ("findings", "concerns", "mended")
    }
    places = tuple(Place(**fields(place, Place._fields)) for place in description.get("supplementary", ()))
    model = Model(schema, settings, solution, supplementary=places, **findings, **fields(description, _MODEL))
    return model, fields(description["arguments"], _ARGUMENTS)


def _findings_to_json(findings: Iterable[Finding]) -> list[dict[str, Any]]:
    """Earlier releases read `remedy`: the advice, with its remedies spelled out."""
    return [{name: _to_json(getattr(each, name)) for name in (*_FINDING, "remedy")} for each in findings]


def _findings_from_json(stored: Iterable[dict[str, Any]]) -> tuple[Finding, ...]:
    def finding(each: dict[str, Any]) -> Finding:
        held: dict[str, Any] = {"advice": each["remedy"], "mends": None} | {
            n: _from_json(each[n]) for n in _FINDING if n in each
        }
        held["remedies"] = tuple(Remedy(*pair) for pair in held.get("remedies", ()))
        return Finding(**held)

    return tuple(map(finding, stored))


def _to_json(value: Any) -> Any:
    """What JSON has no type for becomes {its type: its content}."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | bool | int | float):
        return value
    if isinstance(value, np.random.Generator):
        return {"generator": _to_json(value.bit_generator.state)}
    if isinstance(value, np.random.RandomState):
        return {"random_state": _to_json(value.get_state(legacy=False))}
    if isinstance(value, np.ndarray):
        return {"array": [_to_json(value.tolist()), value.dtype.str]}
    if isinstance(value, pd.Timestamp):
        return {"timestamp": [value.isoformat(), value.unit]}
    if hasattr(value, "items"):
        return {"dict": [[_to_json(key), _to_json(item)] for key, item in value.items()]}
    if isinstance(value, Iterable):
        items = [_to_json(item) for item in value]
        return {"tuple": items} if isinstance(value, tuple) else items
    return str(value)  # such as an interval that names a column, which is matched by its text


def _from_json(stored: Any) -> Any:
    match stored:
        case list():
            return [_from_json(item) for item in stored]
        case {"tuple": items}:
            return tuple(_from_json(items))
        case {"timestamp": [text, unit]}:
            return pd.Timestamp(text).as_unit(unit)
        case {"dict": pairs}:
            return dict(_from_json(pairs))
        case {"array": [items, dtype]}:
            return np.array(_from_json(items), dtype)
        case {"generator": state} | {"random_state": state}:
            state = _from_json(state)
            bits = _BIT_GENERATORS[state["bit_generator"]]()
            if "generator" in stored:
                bits.state = state
                return np.random.Generator(bits)
            legacy = np.random.RandomState(bits)
            legacy.set_state(state)
            return legacy
    return stored
