"""Every feature map by name, with the place of its class. Reading this imports none of them.

A kernel's default map is the first that fits it and does not look at the rows, or else Nyström.
"""

MAPS = {
    "tensorsketch": "sketchkern.features.tensorsketch.TensorSketchMap",
    "tensortree": "sketchkern.features.tensortree.TensorTree",
    "fourier": "sketchkern.features.fourier.Fourier",
    "oblivious": "sketchkern.features.taylor.TaylorSketch",
    "relu": "sketchkern.features.relu.Relu",
    "rownorm": "sketchkern.features.sampled.fit.RowNormMonomials",
    "adaptive": "sketchkern.features.sampled.fit.AdaptiveMonomials",
    "nystrom": "sketchkern.features.nystrom.Nystrom",
    "rpcholesky": "sketchkern.features.rpcholesky.PivotedNystrom",
    "leverage": "sketchkern.features.leverage.LeverageNystrom",
}
NEIGHBOURS = "neighbours"  # no map, but asked for as one: the sparse preconditioner
