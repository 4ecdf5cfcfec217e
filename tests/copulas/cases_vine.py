import json

import numpy as np
import pyvinecopulib as pv

from capmodel.copulas.vine import Vine
from tests.copulas.contract import Case

PAIR = pv.Bicop(family=pv.BicopFamily.clayton, rotation=90, parameters=np.array([[2.0]]))
SAVED = json.loads(pv.Vinecop.from_structure(structure=pv.DVineStructure([1, 2]), pair_copulas=[[PAIR]]).to_json())

# Two risks, as only neighbours in the first tree have a tau and a distribution function to compare with.
CASES = [Case(Vine(("a", "b"), ("b", "a"), json.dumps(SAVED)), {"families": ["clayton", "gumbel", "frank"]})]
