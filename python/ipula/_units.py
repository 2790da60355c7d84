"""Astropy's and Pint's quantities, as plain numbers in the unit that each key wants."""

from typing import Any

from ._arrays import is_of, numbers
from ._errors import refusal, warn

# Each key's unit is this power of the measurement's, or of the unknown's.
OF_MEASUREMENT = {
    **dict.fromkeys(["data.observed", "data.flats", "data.darks"], 1),
    **dict.fromkeys(["noise.sigma", "noise.offset", "noise.read_sd", "noise.background"], 1),
    "noise.variance": 2,
}
OF_UNKNOWN = {
    **dict.fromkeys(["data.truth", "sampler.init", "prior.lower", "prior.upper"], 1),
    **dict.fromkeys(["prior.tv", "prior.l1", "prior.trend", "prior.wavelet", "prior.nuclear"], -1),
    "prior.l2": -2,
}
FIXED = {"operator.angles": "deg", "operator.wavelength": "nm", "operator.excitation": "nm", "operator.depth": "um"}
# Only the ratios of their values count, or the unknown takes up their unit.
OWN = ["data.mask", "data.spacing", "operator.psf", "operator.psf_background", "operator.points", "operator.matrix"]
# A scan's lengths need only share their unit.
LENGTHS = [f"operator.{name}" for name in ["detector_spacing", "pixel_size", "source_to_axis", "source_to_detector"]]
OPTICS = ["widefield", "confocal", "two-photon"]


def _unit(value: Any) -> Any:
    """None for plain numbers. A list has the first unit that is in it."""
    if isinstance(value, list | tuple):
        return next((unit for each in value if (unit := _unit(each)) is not None), None)
    if is_of(value, "xarray", "DataArray"):
        return _unit(value.data)
    if is_of(value, "pint", "Quantity"):
        return value.units
    unit = None if is_of(value, "pandas", "DataFrame") else getattr(value, "unit", None)
    return unit if is_of(unit, "astropy.units", "UnitBase") or is_of(unit, "astropy.units", "LogUnit") else None


def _factor(unit: Any, wanted: Any, key: str) -> float:
    if unit == wanted or (isinstance(wanted, str) and not wanted and str(unit) in ("pix", "pixel")):
        return 1.0
    cause = f"{key} is in {unit}, which is no multiple of {str(wanted) or 'a plain number'}"
    refused = refusal(cause, key, "convert it, and give it as plain numbers")
    try:
        zero, one = (float(numbers((number * unit).to(wanted), key)) for number in (0.0, 1.0))
    except (TypeError, ValueError, AttributeError) as error:
        raise refused from error
    # A scale with another zero would convert a level and a spread differently.
    if zero != 0:
        raise refused
    return one


def _plain(value: Any, wanted: Any, key: str) -> Any:
    if (unit := _unit(value)) is None:
        return value
    if isinstance(value, list | tuple):
        return [_plain(each, wanted, key) for each in value]
    factor, values = _factor(unit, wanted, key), numbers(value, key)
    return values if factor == 1 else factor * values.astype(complex if values.dtype.kind == "c" else float)


def use_units(settings: dict[str, Any]) -> None:
    """Replaces each quantity by its numbers. The maps are in the measurement's unit."""
    measured, psf = _unit(settings.get("data.observed")), settings.get("operator.psf")
    is_indirect = {"operator.matrix", "operator.angles"} & set(settings) or settings.get(
        "operator.kind"
    ) == "tomography"
    powers = OF_MEASUREMENT | ({} if is_indirect else OF_UNKNOWN)
    fixed: dict[str, Any] = FIXED | ({"data.spacing": "um"} if isinstance(psf, str) and psf in OPTICS else {})
    if settings.get("operator.kind") == "tomography":
        if (length := _unit(settings.get(LENGTHS[0]))) is not None:
            fixed |= dict.fromkeys(LENGTHS, length)
    elif _unit(size := settings.get("operator.pixel_size")) is not None:
        settings["operator.pixel_size"] = f"{float(_plain(size, 'arcsec', 'operator.pixel_size')):.15g}arcsec"
    for key, value in settings.items():
        if (unit := _unit(value)) is None:
            continue
        if key in fixed:
            unit = fixed[key]
        elif key in powers and measured is not None:
            unit = measured if powers[key] == 1 else measured ** powers[key]
        elif key in OF_MEASUREMENT or key in OF_UNKNOWN:
            warn(f"{key} is in {unit}, but the unit that it needs is not known, so its numbers are taken as they are")
        elif key not in OWN:
            unit = ""
        settings[key] = _plain(value, unit, key)
