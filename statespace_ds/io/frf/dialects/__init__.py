"""The layouts of single programs, each recognised by its contents.

A dialect of text has a pattern ``MARK`` for the start of a file, and ``read_curves(table,
request)``. One of MAT files has ``names(variables)``, which ``data=`` may choose from, and
``read_curves(variables, request)``. Most name the columns, and leave the rest to ``curves_of``.
"""

from . import (
    cutpro,
    dewesoft,
    labview,
    pulse,
    signalcalc_mat,
    signalcalc_text,
    testlab_mat,
    testlab_text,
)

TEXT_DIALECTS = (pulse, signalcalc_text, cutpro, testlab_text, labview)
MAT_DIALECTS = (testlab_mat, signalcalc_mat, dewesoft)
