"""Draw poles.png, the README's picture. Run: python docs/draw_poles.py."""

from pathlib import Path

import sofopt as so

problem = so.load("hulam-j2-frobenius")
gains = {
    "The least gain": problem.replace(objective="gain").solve(),
    "The best-conditioned gain": problem.solve(),
}
left, right = so.plot.perturbed_poles(gains, size=0.02)
left.figure.set_size_inches(8, 3.2)
right.legend(loc="upper left", frameon=False, markerscale=1.5)
left.figure.savefig(Path(__file__).with_name("poles.png"), dpi=100)
