"""A controller that samples its measurements and holds its controls, against the continuous plant."""

from typing import Any

import numpy as np

from .._errors import InputError
from .._types import Array
from ..analysis._stages import stages
from ._stepping import held


class SampledLoop:
    """The plant's states, then the controls as they are held, then the controller's states."""

    def __init__(self, plant: dict[str, Any], K: Array, sample_time: float) -> None:
        from scipy.linalg import expm
        from scipy.sparse import block_array, csr_array

        (n, m), p = plant["Bu"].shape, plant["Cy"].shape[0]
        order = len(K) - m
        lifted = expm(sample_time * np.pad(np.hstack([K[m:, p:], K[m:, :p]]), ((0, p), (0, 0))))[:order]
        self.plant, self.sample_time = plant, sample_time
        #: The rates of all states, between two samples.
        self.motion = block_array(
            [[plant["A"], plant["Bu"], None], [None, None, csr_array((m + order, order))]], format="csr"
        )
        self.drive = block_array(
            [[plant["Bw"]], [csr_array((m + order, plant["Bw"].shape[1]))]], format="csr"
        )
        # A sample sees the controls that were held until then.
        self.sensing = block_array([[plant["Cy"], plant["Dyu"], csr_array((p, order))]], format="csr")
        self._from_y = csr_array(np.vstack([K[:m, :p], lifted[:, order:]]))
        inner = csr_array(np.pad(np.vstack([K[:m, p:], lifted[:, :order]]), ((0, 0), (n + m, 0))))
        self._update, self._states = self._from_y @ self.sensing + inner, n
        if not np.isfinite(self._update.data).all():
            raise InputError("sample_time: the controller's own states overflow within one sample")

    def sample(self, state: Array, disturbances: Array) -> Array:
        through = self._from_y @ (self.plant["Dyw"] @ disturbances)
        return np.r_[state[: self._states], self._update @ state + through]

    @property
    def radius(self) -> float:
        """The largest modulus of a pole, from one sample to the next."""
        from scipy.sparse import eye_array, vstack

        jump = vstack([eye_array(self._states, self.motion.shape[0]), self._update], format="csr")
        radius = 0.0
        for members in stages((self.motion != 0) + (jump != 0)):
            step = (
                held(self.motion[members][:, members].toarray(), self.sample_time)
                @ jump[members][:, members].toarray()
            )
            radius = max(radius, np.abs(np.linalg.eigvals(step)).max() if np.isfinite(step).all() else np.inf)
        return float(radius)
