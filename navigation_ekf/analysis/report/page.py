"""Putting the page together. All that comes from a log passes through `_text`."""

import base64
import hashlib
import html
import logging
from collections.abc import Iterable, Mapping, Sequence
from importlib import resources
from string import Template

import numpy as np

from navigation_ekf import __version__
from navigation_ekf.analysis.check import Finding, Level, cures, verdict
from navigation_ekf.analysis.check.live import check_recording
from navigation_ekf.analysis.replay.comparison import Compared
from navigation_ekf.analysis.replay.listener import Listener
from navigation_ekf.analysis.replay.outages import Drift
from navigation_ekf.analysis.report.history import History
from navigation_ekf.core.configuration import Settings
from navigation_ekf.core.results import Mode, Solution, Status
from navigation_ekf.parameters.writing import parameter_file, parameter_lines
from navigation_ekf.recordings.outputs.folder import SOLUTION
from navigation_ekf.recordings.recording import Recording
from navigation_ekf.text import printable

_log = logging.getLogger(__name__)
_MOST_NOTES, _LONGEST_TEXT = 200, 2000
_CHART = (
    "<button hidden>Show all</button>"
    '<div class="chart"><div data-panels="{panels}">{svg}<canvas></canvas></div></div>'
)
_UNITS = {parameter.name: f"({parameter.unit})" for parameter in Settings.declared}


class Report:
    """Give it the solution chunk by chunk with `add`, then take `html`."""

    def __init__(
        self, title: str, recording: Recording, settings: Settings, notes: Sequence[str] = ()
    ) -> None:
        self._title, self._recording = title, recording
        self._settings, self._notes = settings, notes
        self.history = History(recording.samples, settings["gnss.position_delay"])
        self.findings: list[Finding] = []
        """Those of the installation check, once `html` has run it."""

    def add(self, solution: Solution) -> None:
        self.history.add(solution)

    def html(
        self,
        heard: Listener,
        compared: Mapping[str, Compared] | None = None,
        drift: Drift | None = None,
    ) -> str:
        """The whole page, once the filter that was listened to has reached the log's end.

        `compared` has the comparison of each solution, by the stem of its file.
        """
        compared = compared or {}
        self.findings, status = self._check(heard), heard.navigator.status()
        files = resources.files(__package__)
        script = (files / "zoom.js").read_text("utf-8")
        return Template((files / "page.html").read_text("utf-8")).substitute(
            style=(files / "page.css").read_text("utf-8"),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            title=_text(self._title),
            version=_text(__version__),
            figures="".join(
                f"<div><dt>{k}</dt><dd>{v}</dd></div>"
                for k, v in (*self._figures(status), *_scores(compared, drift))
            ),
            verdict=_text(verdict(self.findings)),
            findings=_findings(self.findings),
            charts=self._charts(heard, compared, drift),
            counts=_counts(status, self.findings),
            notes=_list("About the log", self._notes),
            settings=_text(
                "\n".join(parameter_lines(self._settings.given)) or "all at their defaults"
            ),
        )

    def _check(self, heard: Listener) -> list[Finding]:
        try:
            return check_recording(self._recording, self._settings, heard)
        except (ArithmeticError, ValueError, IndexError) as error:
            # The replay's results must not be lost to a log that the check did not foresee.
            _log.warning("the installation check failed on this log: %s", error)
            return [Finding("installation", Level.UNDECIDED, "The check failed", str(error))]

    def _figures(self, status: Status) -> Iterable[tuple[str, str]]:
        yield "Duration", _span(self.history.clock.duration_s)
        if not len(estimates := self.history.estimates()):
            return
        speed = np.linalg.norm(estimates.velocity_ned_m_s[:, :2], axis=1)
        distance_m = speed.sum() * self.history.stride * self.history.imu_period_s
        yield (
            "Distance",
            f"{distance_m / 1e3:.2f} km" if distance_m > 1e3 else f"{distance_m:.0f} m",
        )
        sigma_m = np.median(np.hypot(*estimates.sigma_position_ned_m.T[:2]))
        yield "Position sigma, median", _length(sigma_m)
        sigma_deg = np.degrees(np.median(estimates.sigma_attitude_ned_rad[:, 2]))
        yield "Heading sigma, median", f"{sigma_deg:.1f}°" if sigma_deg < 60 else "unknown"
        fixes = status.aids["position"]
        yield "Fixes rejected", f"{fixes.rejected} of {fixes.fused + fixes.rejected}"
        lengths_s = np.diff(self.history.outages_s())
        yield (
            "Outages",
            f"{len(lengths_s)} ({lengths_s.sum():.0f} s)" if len(lengths_s) else "none",
        )

    def _charts(
        self, heard: Listener, compared: Mapping[str, Compared], drift: Drift | None
    ) -> str:
        if not len(self.history.estimates()):
            status = heard.navigator.status()
            reason = f" It waited for {status.waiting_for}." * (status.mode == Mode.WAITING)
            return _section("No solution", f"<p>The filter gave no output.{_text(reason)}</p>")
        # Only now, so that Matplotlib's memory does not add to that of the check.
        from navigation_ekf.analysis.report.charts import draw_charts

        return "\n".join(
            _section(title, _CHART.format(svg=svg, panels=panels), _text(caption))
            for title, caption, svg, panels in draw_charts(self.history, heard, compared, drift)
        )


def _text(text: str) -> str:
    return html.escape("\n".join(map(printable, text[: 10 * _LONGEST_TEXT].split("\n"))))


def _scores(compared: Mapping[str, Compared], drift: Drift | None) -> Iterable[tuple[str, str]]:
    if SOLUTION in compared and (figures := compared[SOLUTION].figures())["positions"]:
        yield "Difference, RMS", _length(figures["horizontal_rms_m"])
    if drift:
        yield f"Drift in {drift.length_s:g} s", _length(drift.figures()["drift_rms"])


def _length(metres: float) -> str:
    return f"{metres * 100:.1f} cm" if metres < 0.5 else f"{metres:.1f} m"


def _span(seconds: float) -> str:
    minutes, rest_s = divmod(round(seconds), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {rest_s} s" if minutes else f"{rest_s} s"


def _section(title: str, body: str, caption: str = "") -> str:
    return f"<section><h2>{title} <small>{caption}</small></h2>\n{body}</section>"


def _list(title: str, items: Iterable[str]) -> str:
    items = list(items)
    lines = [f"<li>{_text(item[:_LONGEST_TEXT])}</li>" for item in items[:_MOST_NOTES]]
    if len(items) > _MOST_NOTES:
        lines.append(f"<li>and {len(items) - _MOST_NOTES} more</li>")
    return f"<h3>{title}</h3><ul>{''.join(lines)}</ul>" if lines else ""


def _findings(findings: list[Finding]) -> str:
    parts = [_finding(finding) for finding in findings if finding.is_problem]
    folded = {
        "All the lines to paste": cures(findings) and _code(parameter_file(cures(findings))),
        "What the data cannot tell": "".join(
            _finding(f) for f in findings if f.level == Level.UNDECIDED
        ),
        "What passed": "".join(_finding(f) for f in findings if f.level == Level.PASSED),
    }
    parts += [
        f"<details><summary>{k}</summary>{body}</details>" for k, body in folded.items() if body
    ]
    return "\n".join(parts)


def _finding(finding: Finding) -> str:
    level, lines = finding.level.value, "\n".join(finding.lines)
    evidence = _text(finding.evidence).split("`")
    evidence[1::2] = [f"<code>{command}</code>" for command in evidence[1::2]]
    return (
        f'<article class="{level}"><span>{level}</span><div><h3>{_text(finding.title)}</h3>'
        f"<p>{''.join(evidence)}</p></div>{_code(lines) if lines else ''}</article>"
    )


def _code(text: str) -> str:
    return f"<pre>{_text(text)}</pre>"


def _counts(status: Status, findings: list[Finding]) -> str:
    """A setting has one figure on the page: the check's, if it has decided on one."""
    decided = {finding.check for finding in findings if finding.level != Level.UNDECIDED}
    aids = [(name, a.fused, a.rejected, a.resets) for name, a in status.aids.items()]
    events = {
        "restarts": status.restarts,
        "sigmas taken from the settings": status.defaulted_sigmas,
        **{f"dropped: {reason}": count for reason, count in status.dropped.items() if count},
    }
    learned = [
        (
            f"{name} {_UNITS.get(name, '')}",
            ", ".join(f"{v:.3g} ± {s:.2g}" for v, s in zip(*estimate, strict=True)),
        )
        for name, estimate in status.learned.items()
        if name not in decided
    ]
    return (
        _table(("Aid", "Fused", "Rejected", "Resets"), [row for row in aids if any(row[1:])])
        + _table(("Event", "Count"), list(events.items()))
        + _table(("Learned by the filter", "Value"), learned)
    )


def _table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    body = "".join(f"<tr>{''.join(f'<td>{_text(str(c))}</td>' for c in row)}</tr>" for row in rows)
    return f"<table><tr>{head}</tr>{body}</table>" if rows else ""
