"""The plot of the Allan deviation."""

import io
from collections.abc import Mapping

from matplotlib.figure import Figure

from navigation_ekf.calibration.allan import UNITS, AllanFit
from navigation_ekf.files import PICTURE_MARK

_TITLES = {"gyro": "Gyros", "accel": "Accelerometers"}


def allan_plot(fits: Mapping[str, AllanFit], file_format: str) -> bytes:
    """Dots are measured, and lines fitted."""
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    for axes, (name, fit) in zip(figure.subplots(1, 2), fits.items(), strict=True):
        model = fit.model(fit.tau_s)
        for index, axis in enumerate("xyz"):
            if fit.deviation[:, index].all():
                colour = f"C{index}"
                label = f"{axis}: {fit.terms[1, index]:.3g} {UNITS[name]}/√Hz"
                axes.loglog(fit.tau_s, fit.deviation[:, index], ".", color=colour, label=label)
                axes.loglog(fit.tau_s, model[:, index], color=colour, linewidth=1, alpha=0.7)
        axes.set(
            title=_TITLES[name],
            xlabel="Averaging time (s)",
            ylabel=f"Allan deviation ({UNITS[name]})",
        )
        axes.grid(which="both", alpha=0.25)
        if axes.lines:
            axes.legend(title="Noise density")
    file = io.BytesIO()
    figure.savefig(file, format=file_format, dpi=120, metadata={"Creator": PICTURE_MARK})
    return file.getvalue()
