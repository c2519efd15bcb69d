"""Keep IPOPT from wandering along a flat cost, where it would chase the mesh's error for ever.

The linear controls pay for leaving their warm start u₀:

    ε · stake · ∫ Σⱼ δⱼ²/2 dt/T,        δ = (u - u₀)/size.

That can blur a jump over ε of the horizon, at a cost of ε². So ε follows the root of the error.
"""

import numpy as np

from tbopt._direct.programme.basis import may_ring
from tbopt._direct.programme.nlp import Iterate, Programme
from tbopt._direct.programme.transcription import Transcription, tilted

_FIRMNESS = 0.1  # times the root of the last error; a third of this still holds a flat cost


def tethered(nlp: Transcription, start: Iterate, error: float) -> Programme:
    bends, firmness = np.zeros(len(start.variables)), _FIRMNESS * error**0.5
    for j in np.flatnonzero(may_ring(nlp.model)).tolist():
        unknowns = nlp.layout.controls[j]
        bends[unknowns.place] = firmness * unknowns.basis.spans / nlp.model.duration
    return tilted(nlp.programme, -bends * start.variables, bends)
