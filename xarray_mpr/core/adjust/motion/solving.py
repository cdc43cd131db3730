import numpy as np
from ...grid.couplings import Parameters
from ...model.precision import *
def GapSolver(level, innovation):
    from ...sample.joint_temperature import conditional
    m=JointModel(np.array([innovation.mass,1,innovation.stiffness])[:,None,None]/innovation.variance,CO)
    def fill(r,seen):
        law=conditional(level,[seen.astype('f')],m,[Member()]); st=law.planes((r*seen)[None]); law.relax(st); return law.cells(st)[0]
    return fill
