"""The command's verbs and flags."""

import argparse
from collections.abc import Callable

from .. import _kernel
from ..analysis._certificate import DEFAULT_GAP
from ..analysis._landscape import OBJECTIVES
from ..analysis._ratio import BASELINES, DEFAULT_POINTS
from ..synthesis._design import METHODS
from . import _road as road
from . import _verbs as verbs
from ._outcome import Outcome


def parser() -> argparse.ArgumentParser:
    # Without abbreviations, a flag added later cannot break a script.
    top = argparse.ArgumentParser(
        "netgain",
        description="Structured H∞ design for networks whose parameters vary.",
        epilog="Exit codes: 0 done, 1 no usable result, 2 bad input.",
        allow_abbrev=False,
    )
    top.add_argument("--version", action="version", version=f"netgain {_kernel.VERSION}")
    top.add_argument("--json", action="store_true", help=argparse.SUPPRESS)
    commands = top.add_subparsers(required=True, metavar="VERB")

    def command(
        verb: Callable[[argparse.Namespace], Outcome],
        summary: str,
        file: str | None,
        parallel: bool = True,
    ) -> Callable[..., object]:
        own = commands.add_parser(verb.__name__, help=summary, description=summary, allow_abbrev=False)
        own.set_defaults(verb=verb)
        if file:
            own.add_argument("file", help=file)
        own.add_argument(
            "--json",
            action="store_true",
            default=argparse.SUPPRESS,
            help="print the result as JSON, and nothing else",
        )
        if parallel:
            own.add_argument("--ray", metavar="ADDRESS", help="run on Ray: local, auto, or HOST:PORT")
            own.add_argument(
                "--workers", type=int, metavar="N", help="threads or Ray CPUs to use (default: all)"
            )
            own.add_argument(
                "--wait",
                type=float,
                metavar="SECONDS",
                help="for Ray to answer, or to have a free CPU (default: 20; inf waits without end)",
            )
        return own.add_argument

    add = command(verbs.design, "design a strategy", "a problem file")
    add("-o", "--output", metavar="FILE", help="write a design file")
    add("--objective", choices=OBJECTIVES, default="worst_case")
    add("--method", choices=METHODS, default="auto", help="subgradient is the paper's Algorithm 1")
    add("--start", metavar="FILE", help="a design file to improve")
    add("--seed", type=int, default=0)
    add("--restarts", type=int, metavar="N", help="random starts (default: by the problem's size)")
    add("--time-limit", type=float, metavar="SECONDS")
    add("--certify", action="store_true", help="prove the value, and store the bounds")
    add("--gap", type=float, default=DEFAULT_GAP, help="of the proof (default: %(default)s)")
    add("--export", metavar="FILE", help="write the gains to .npz or .mat")
    add("--step", type=float, help="Algorithm 1: the steps are STEP / k")
    add("--inner-tolerance", type=float, metavar="TOL", help="Algorithm 1: ends the loop in the parameters")
    add("--outer-tolerance", type=float, metavar="TOL", help="Algorithm 1: ends the loop in the gains")
    add("--alpha", type=float, nargs="+", metavar="VALUE", help="Algorithm 1: the first parameters")

    add = command(verbs.evaluate, "find the worst case of gains of your own", "a problem file")
    add("gains", help="gains by subsystem and signal name, an exported file, or a design file")
    add("-o", "--output", metavar="FILE", help="write a design file")
    add("--objective", choices=OBJECTIVES, default="worst_case")
    add("--seed", type=int, default=0)

    add = command(verbs.ratio, "find a design's competitive ratio", "a design file")
    add(
        "--points",
        type=int,
        default=DEFAULT_POINTS,
        help="along each axis of the grid (default: %(default)s)",
    )
    add("--baseline", choices=BASELINES, default="centralized")
    add("--time-limit", type=float, metavar="SECONDS")
    add("--goal", metavar="NAME", help="which of several H∞ goals")
    add("-o", "--csv", metavar="FILE", help="write the grid")

    add = command(verbs.certify, "prove bounds on a design's worst case or ratio", "a design file")
    add(
        "--gap", type=float, default=DEFAULT_GAP, help="between the bounds, relatively (default: %(default)s)"
    )
    add("--objective", choices=OBJECTIVES, default="worst_case")
    add("--time-limit", type=float, metavar="SECONDS")
    add("-o", "--output", metavar="FILE", help="write the design with these bounds")

    add = command(
        verbs.report, "write an HTML page, or figures", "a design file, or a study's file or folder"
    )
    add("others", nargs="*", default=[], metavar="DESIGN", help="more design files, to set side by side")
    add("-o", "--output", metavar="FILE", help=".pdf, .svg or .png for figures (default: the input's .html)")
    add("--figure", metavar="NAME", help="write only this figure, such as gains")

    add = command(road.simulate, "let the leader brake, or follow a speed profile", "a design file")
    add(
        "-o",
        "--output",
        metavar="FILE",
        help="write the signals as CSV; or their picture as .pdf, .svg or .png",
    )
    add("--figure", metavar="FILE", help="write the picture too")
    add("--profile", metavar="CSV", help="times and the leader's speeds, or a plant's disturbances")
    add("--alpha", type=float, nargs="+", metavar="VALUE", help="the parameters (default: the worst)")
    add("--speed", type=float, default=20.0, help="before braking, in m/s (default: %(default)s)")
    add("--brake", type=float, default=3.0, help="in m/s² (default: %(default)s)")
    add("--brake-seconds", type=float, default=2.0, metavar="SECONDS")
    add("--duration", type=float, metavar="SECONDS")
    add(
        "--sample-time",
        type=float,
        metavar="SECONDS",
        help="sample the controller, and test that loop's stability",
    )

    add = command(road.headway, "find the least string-stable headway", "a problem file with a [cacc]")
    add("gains", nargs="?", help="as for evaluate (default: design them)")
    add("-o", "--output", metavar="FILE", help="write the design at that headway")
    add("--seed", type=int, default=0)

    add = command(verbs.study, "run a sweep of designs", "a study file")
    add("-o", "--output", metavar="FOLDER", help="default: beside the file, ending in -results")
    add("--strict", action="store_true", help="exit with 1 if any case fails")

    add = command(
        verbs.norm,
        "compute the norm of a plain system",
        "TOML, JSON, .npz or .mat with A, B, C, and optionally D, E and dt (or Ts)",
        parallel=False,
    )
    add("--dt", type=float, help="the sample time, in place of the file's")

    add = command(verbs.example, "list the starter files, or write one", None, parallel=False)
    add("name", nargs="?")
    add("-o", "--output", metavar="FILE", help="default: NAME.toml")
    return top
