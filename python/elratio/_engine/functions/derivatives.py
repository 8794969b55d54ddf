"""A user's function as the core calls it: checked, cached, and differenced where need be."""

from __future__ import annotations

from collections.abc import Callable
from itertools import combinations
from typing import Any, Literal

import numpy as np

from ..._data import arrays, scalars
from ..._support import Floats

#: A step is tuned to change the function by about this share of its size.
TARGET_CHANGE = 1e-4
#: A function must be well behaved within this many standard errors of the estimate.
REACH = 5
#: Beyond this condition number, the error of differences along the parameters' own axes shows.
MAX_CONDITION = 100


def _size(values: Floats) -> Floats:
    """The root mean square of each column."""
    return np.asarray(np.sqrt(np.einsum("ij,ij->j", values, values) / len(values)))


class Differenced:
    """A function from θ to a matrix. Subclasses say how to call it, and its derivative."""

    def __init__(self, steps: Floats, has_derivative: bool) -> None:
        self.steps, self.has_derivative = steps, has_derivative
        #: Whether to retune the steps at each θ, as a rough start needs.
        self.is_tuning = False
        self.known: dict[bytes, dict[str, Any]] = {}

    def __getstate__(self) -> dict[str, object]:
        return {**vars(self), "known": {}}

    def evaluate(self, theta: Floats) -> Floats:
        raise NotImplementedError

    def differentiate(self, theta: Floats) -> list[Floats]:
        raise NotImplementedError

    def _notes(self, theta: Floats) -> dict[str, Any]:
        """What is known at θ. The two latest points are remembered."""
        key, known = theta.tobytes(), self.known
        notes = known.get(key, {})
        self.known = {**dict([item for item in known.items() if item[0] != key][-1:]), key: notes}
        return notes

    def values(self, theta: Floats) -> Floats:
        notes = self._notes(theta)
        if "values" not in notes:
            with np.errstate(all="ignore"):
                notes["values"] = self.evaluate(theta.copy())
        values: Floats = notes["values"]
        return values

    def slopes(self, theta: Floats) -> list[Floats]:
        """The derivative in each parameter."""
        notes = self._notes(theta)
        if "slopes" not in notes:
            with np.errstate(all="ignore"):
                if self.has_derivative:
                    notes["slopes"] = self.differentiate(theta.copy())
                else:
                    notes["sides"] = [self._sides(theta, j) for j in range(len(theta))]
                    notes["slopes"] = [
                        (up - down) / (2 * step) for step, up, down in notes["sides"]
                    ]
        slopes: list[Floats] = notes["slopes"]
        return slopes

    def _sides(self, theta: Floats, j: int) -> tuple[float, Floats, Floats]:
        """A step in one parameter, and the values on either side."""
        least = max(2e-13 * abs(theta[j]), 1e-300)
        step, ceiling, axis = max(self.steps[j], least), np.inf, np.arange(len(theta)) == j
        for _ in range(40):
            step = (theta[j] + step) - theta[j]
            found = step, self.evaluate(theta + step * axis), self.evaluate(theta - step * axis)
            change = found[1] - found[2]
            if not np.isfinite(change).all():
                ceiling, wanted = step / 2, step / 16
            elif self.is_tuning:
                self.steps[j] = step
                size = _size(self.values(theta))
                share = 0.5 * (_size(change) / np.where(size > 0, size, np.inf)).max()
                if 0.1 < share / TARGET_CHANGE < 10 or (
                    ceiling < np.inf and share > 0 and step * 10 > ceiling
                ):
                    break
                ceiling = step if share > TARGET_CHANGE else ceiling
                wanted = step * (min(TARGET_CHANGE / share, 1e3) if share else 10)
                wanted = min(wanted, (step * ceiling) ** 0.5)
            else:
                break
            if max(wanted, least) == step or (wanted < step <= 2 * least):
                break
            step = max(wanted, least)
        return found

    def second(self, theta: Floats, contract: Callable[[Floats], float]) -> Floats:
        """The Hessian of a linear function of the values. It guides steps, and may be rough."""
        slopes, count = self.slopes(theta), len(theta)
        with np.errstate(all="ignore"):
            if self.has_derivative:
                steps = np.maximum(self.steps, 2e-13 * np.abs(theta))
                moved = [self.differentiate(theta + shift) for shift in np.diag(steps)]
                hessian = np.array(
                    [[contract(a - b) for a, b in zip(row, slopes, strict=True)] for row in moved]
                )
                hessian = (hessian / steps[:, None] + (hessian / steps[:, None]).T) / 2
            else:
                notes, centre = self._notes(theta), self.values(theta)
                sides = notes.get("sides") or [self._sides(theta, j) for j in range(count)]
                steps = np.array([side[0] for side in sides])

                shifts, middle = np.diag(steps), contract(centre)
                rises = [contract(up) - middle for _, up, _ in sides]
                hessian = np.diag([contract(up - 2 * centre + down) for _, up, down in sides])

                def is_additive() -> bool:
                    linear = centre + sum(up - centre for _, up, _ in sides)
                    rest = self.evaluate(theta + steps) - linear
                    return not (_size(rest) > 1e-13 * _size(centre)).any()

                # One call shows whether the parameters interact at all.
                if count == 2 or (count > 2 and not is_additive()):
                    for j, k in combinations(range(count), 2):
                        both = contract(self.evaluate(theta + shifts[j] + shifts[k])) - middle
                        hessian[j, k] = hessian[k, j] = both - rises[j] - rises[k]
                hessian = hessian / steps / steps[:, None]
        return np.where(np.isfinite(hessian), hessian, 0.0)

    def check_derivative(self, theta: Floats, direction: Floats, name: str) -> None:
        """Refuse a derivative that a difference along a short `direction` contradicts."""
        if not self.has_derivative:
            return
        with np.errstate(all="ignore"):
            change = (self.evaluate(theta + direction) - self.evaluate(theta - direction)) / 2
            terms = [
                slope * step for slope, step in zip(self.slopes(theta), direction, strict=True)
            ]
            scale = _size(change) + _size(sum(map(np.abs, terms), 0 * change))
            # The mean error is small even where a row sits on a kink.
            error = np.abs(change - sum(terms)).mean(axis=0)
        if (error > 0.01 * scale + 1e-8 * _size(self.values(theta))).any():
            raise ValueError(
                f"{name} disagrees with finite differences; correct it, or leave it out"
            )

    def flaw(self, theta: Floats, direction: Floats) -> Literal["jump", "kink"] | None:
        """How the function fails to be smooth within `direction` of θ.

        Bisection follows the largest second difference. It quarters where the function is smooth,
        halves at a kink, keeps its size at a jump, and grows at a pole.
        """
        centre = self.values(theta)
        history: list[float] = []
        size = np.where(_size(centre) > 0, _size(centre), 1.0)
        with np.errstate(all="ignore"):
            for _ in range(8):
                window = [
                    self.evaluate(theta - direction),
                    centre,
                    self.evaluate(theta + direction),
                ]
                if np.isfinite(window[0] - window[2]).all():
                    break
                direction = direction / 4
            while len(history) < 44 and (np.abs(direction) > 1e-14 * np.abs(theta)).any():
                direction = direction / 2
                left, right = self.evaluate(theta - direction), self.evaluate(theta + direction)
                five = [window[0], left, window[1], right, window[2]]
                bends = [
                    (np.abs(five[k] - 2 * five[k + 1] + five[k + 2]) / size).max() for k in range(3)
                ]
                best = int(np.argmax(bends))
                if not bends[best] > 1e-3 + 1e-9 * (np.abs(five[best + 1]) / size).max():
                    is_kink = len(history) > 3 and history[-1] > history[-4] / 24
                    return "kink" if is_kink else None
                theta, window = theta + (best - 1) * direction, five[best : best + 3]
                history.append(bends[best])
        return "jump" if len(history) > 8 and 0.4 < history[-1] / history[-9] < 2.5 else None


def generic_direction(sizes: Floats) -> Floats:
    """A step of about these sizes, in a direction that no simple structure is orthogonal to."""
    return sizes * (0.5 + (np.arange(1, len(sizes) + 1) * 0.618034) % 0.5)


def _whitening(root: Floats, errors: Floats) -> Floats | None:
    """Axes along which the parameters are uncorrelated, if their own are too nearly parallel for
    differences, as those of a calendar year and its square are."""
    if not (1 < len(root) == root.shape[1] and np.isfinite(root).all()):
        return None
    return root if MAX_CONDITION < np.linalg.cond(root / errors[:, None]) < 1e12 else None


class Transformation(Differenced):
    """The g of `Fit.transform`, as a matrix of one row. It is differenced in the coordinates of its
    `axes`, if it has any. `value`, `jacobian` and `curvature` are in θ."""

    def __init__(
        self,
        g: Callable[[Any], Any],
        gradient: Callable[[Any], Any] | None,
        estimate: Floats,
        root: Floats,
    ) -> None:
        scalars.function(g, "g")
        scalars.function(gradient, "gradient", required=False)
        errors = np.hypot.reduce(np.abs(root), axis=1, initial=0.0)
        fallback = 1e-3 * np.where(estimate, np.abs(estimate), 1)
        errors = np.where(np.isfinite(errors) & (errors > 0), errors, fallback)
        self.axes = _whitening(root, errors)
        self.inverse = None if self.axes is None else np.linalg.inv(root / errors[:, None]) / errors
        self.errors, self.centre = errors if self.axes is None else errors**0, self._to(estimate)
        steps = np.maximum(1e-3 * self.errors, 1e-11 * np.abs(self.centre))
        super().__init__(steps, gradient is not None)
        self.g, self.gradient, self.outputs = g, gradient, 0
        self.outputs = self.value(estimate).size

    def _to(self, theta: Floats) -> Floats:
        return theta if self.inverse is None else self.inverse @ theta

    def _from(self, point: Floats) -> Floats:
        return point if self.axes is None else self.axes @ point

    def check(self, estimate: Floats, root: Floats) -> None:
        """Refuse a user's function that would give wrong answers near the estimate."""
        self.check_derivative(self.centre, generic_direction(self.steps), "gradient")
        if self._probe(self.flaw, self.centre, generic_direction(REACH * self.errors)) == "jump":
            raise ValueError("g must be smooth, but it has a jump near the estimate")
        root, value = np.nan_to_num(root, posinf=0, neginf=0), self.value(estimate)
        is_flat = ~(self.jacobian(estimate) @ root).any(axis=1)
        # Each parameter moves in turn, and the others go with it as far as they are correlated.
        for row in root[root.any(axis=1)] if is_flat.any() else ():
            step = REACH * root @ (row / np.hypot.reduce(np.abs(row)))
            for moved in (self._probe(self.value, estimate + k * step) for k in (-1, -0.4, 0.4, 1)):
                if moved is not None and (abs(moved - value) > 1e-12 * abs(value))[is_flat].any():
                    raise ValueError(
                        "g is flat at the estimate, but not at other plausible values, so no "
                        "search can leave it; find the interval of a smooth function first, and "
                        "apply the flat step, such as a maximum, to its ends"
                    )

    def _probe(self, function: Callable[..., Any], *arguments: Floats) -> Any:
        try:
            return function(*arguments)
        except (ArithmeticError, ValueError):
            # A probe may leave g's domain, where a question of the user's never would.
            return None

    def evaluate(self, theta: Floats) -> Floats:
        return self._call(self._from(theta))

    def _call(self, theta: Floats) -> Floats:
        value = arrays.floats(self.g(theta[0] if len(theta) == 1 else theta), "the result of g")
        if (
            value.ndim > 1
            or not 0 < value.size <= arrays.MAX_COLUMNS
            or self.outputs not in (0, value.size)
        ):
            raise ValueError(
                f"g must return a number or a vector of one length, not shape {value.shape}"
            )
        return np.array(value, dtype=float).reshape(1, -1)

    def differentiate(self, theta: Floats) -> list[Floats]:
        assert self.gradient is not None
        theta = self._from(theta)
        slopes = arrays.floats(
            self.gradient(theta[0] if len(theta) == 1 else theta), "the result of gradient"
        )
        shape = (self.outputs, len(theta))
        if slopes.shape != shape and not (
            slopes.ndim < 2 and 1 in shape and slopes.size == max(shape)
        ):
            raise ValueError(f"gradient must return shape {shape}, not {slopes.shape}")
        slopes = np.array(slopes, dtype=float).reshape(shape)
        return list((slopes if self.axes is None else slopes @ self.axes).T[:, None, :])

    def value(self, theta: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.asarray((self.values if self.axes is None else self._call)(theta.copy())[0])

    def jacobian(self, theta: Floats) -> Floats:
        slopes = np.vstack(self.slopes(self._to(theta))).T
        return slopes if self.inverse is None else slopes @ self.inverse

    def curvature(self, theta: Floats, weights: Floats) -> Floats:
        hessian = self.second(self._to(theta), lambda values: float(values[0] @ weights))
        return hessian if self.inverse is None else self.inverse.T @ hessian @ self.inverse
