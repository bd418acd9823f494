"""`navigation-ekf calibrate`: offsets, noise and the magnetometer's iron, as a parameter file."""

import argparse
import json
import logging
import math
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from navigation_ekf.calibration.allan import calibrate_allan
from navigation_ekf.calibration.inputs import BARE, read_imu_file, read_mag_file
from navigation_ekf.calibration.mag import calibrate_mag
from navigation_ekf.calibration.rest import at_rest
from navigation_ekf.calibration.result import Calibration
from navigation_ekf.calibration.static import calibrate_static
from navigation_ekf.cli.options import load_input, load_settings, print_notes
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.samples import Kind, Samples
from navigation_ekf.errors import InputError, NavigationError
from navigation_ekf.files import PICTURE_MARK, atomic_write, refuse_foreign, refuse_to_overwrite
from navigation_ekf.parameters.merging import ParameterFile
from navigation_ekf.parameters.writing import parameter_file
from navigation_ekf.recordings import Recording

_log = logging.getLogger(__name__)
_PLOT_FORMATS = ("png", "svg", "pdf")


def run(args: argparse.Namespace) -> int:
    plot = _plot_path(args)
    out = args.out and ParameterFile(args.out, args.node, force=args.force)
    if plot and not args.force:
        refuse_foreign(plot, PICTURE_MARK.encode())
    recording, settings = _read(args)
    refuse_to_overwrite(filter(None, (args.out, plot)), [*args.inputs, *recording.files])
    title = f"From `navigation-ekf calibrate {args.kind}` of {args.inputs[0].resolve().name}."
    try:
        result, picture = _calibrate(args, recording, settings, plot)
        warnings = [f"Warning: {warning}." for warning in result.warnings]
        if not result.settings:
            raise InputError(result.warnings[-1])
        comments = [title, *result.summary, *warnings]
        text = parameter_file(result.settings, comments, args.node)
    except NavigationError as error:
        raise InputError(f"{args.inputs[0]}: {error}") from None
    with ExitStack() as files:
        if plot:
            files.enter_context(atomic_write(plot, "wb")).write(picture)
        if out:
            out.save(result.settings, comments)
    for warning in result.warnings:
        _log.warning("%s", warning)
    if args.kind == "allan":
        _log.info("%s", f"the plot is in {plot}" if plot else "--plot FILE draws the curves")
    figures = result.figures | {"settings": result.settings, "warnings": result.warnings}
    print(json.dumps(figures, indent=2) if args.json else text.rstrip())
    return 0


def _plot_path(args: argparse.Namespace) -> Path | None:
    if args.kind != "allan":
        return None
    plot: Path | None = args.plot
    if plot is None and args.out and (args.out.is_file() or not args.out.exists()):
        plot = args.out.with_suffix(".png")
    if plot and plot.suffix[1:].lower() not in _PLOT_FORMATS:
        raise InputError(f"{plot}: a plot's name ends in .{', .'.join(_PLOT_FORMATS)}")
    if plot and args.out and plot.resolve() == args.out.resolve():
        raise InputError(f"{plot}: the plot and the parameter file need a name each")
    return plot


def _read(args: argparse.Namespace) -> tuple[Recording, Settings]:
    if len(args.inputs) > 1 or args.column:
        recording = None
    elif args.kind == "mag":
        recording = read_mag_file(args.inputs[0], bare_is_frd=args.axes == "frd")
    else:
        recording = read_imu_file(args.inputs[0])
    if recording is None:
        recording, settings = load_input(args)
    else:
        settings = load_settings(args)
        print_notes(recording)
    recording.require(Kind.MAG if args.kind == "mag" else Kind.IMU)
    return recording, settings


def _calibrate(
    args: argparse.Namespace, recording: Recording, settings: Settings, plot: Path | None
) -> tuple[Calibration, bytes]:
    """The result, and the bytes of its plot."""
    samples = _chosen_part(args, recording)
    if args.kind == "mag":
        bare = recording.sources.get("mag") == BARE
        in_flu = args.axes == "flu" if bare else recording.in_ros_axes
        options = {"planar": args.planar, "own_unit": bare, "figures_in_flu": in_flu}
        return calibrate_mag(samples, settings, **options), b""
    if args.kind == "static":
        return calibrate_static(samples, settings, args.tilt), b""

    result, fits = calibrate_allan(at_rest(samples, settings, may_drift=True))
    if plot is None:
        return result, b""
    from navigation_ekf.calibration.allan_plot import allan_plot

    return result, allan_plot(fits, plot.suffix[1:].lower())


def _chosen_part(args: argparse.Namespace, recording: Recording) -> Samples:
    samples = recording.samples
    if (args.start, args.end) == (0.0, math.inf):
        return samples
    if BARE in recording.sources.values():
        raise InputError("--start and --end need the columns t,mx,my,mz")
    own_t = samples.of(Kind.MAG if args.kind == "mag" else Kind.IMU)[:, 0]
    t = samples.table[:, 1] - own_t[np.argmax(np.isfinite(own_t))]
    if not (chosen := (t >= args.start) & (t <= args.end)).any():
        raise InputError(f"no samples from {args.start:g} to {args.end:g} s")
    return samples[chosen]
