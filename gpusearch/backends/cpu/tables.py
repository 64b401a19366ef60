"""Looks up fragment evidence. The table of side s holds, in the bin of mass m,

E_s[m] = max over the ions of side s within reach of the bin's centre of bump[weight, steps of error]
"""

from gpusearch.backends.arrays import ERROR_STEPS, Ions, Shapes, Windows
from gpusearch.compiled import Array, inline, int64, uint64


@inline
def error_steps(error: int, sharpness: int) -> int:
    """Return a mass error in steps of an eighth of its standard deviation, up to the last step."""
    return min(abs(error) * sharpness >> 16, ERROR_STEPS - 1)


@inline
def precursor_points(windows: Windows, window: int, mass: int) -> int:
    """Return the score of a peptide mass in a precursor window: its prior, less the cost of the error."""
    steps = error_steps(mass - windows.centre[window], windows.sharpness[window])
    return windows.prior[window] - windows.falloff[steps]


@inline
def paint(ions: Ions, query: int, side: int, shapes: Shapes, table: Array, erase: bool) -> None:
    """Write E_side to the zeroed `table`, which has a uint8 for each bin. With `erase`, zero it again."""
    shift, half = shapes.bin_shift, 1 << shapes.bin_shift >> 1
    for ion in range(ions.count[query, side]):
        mass, spread = ions.mass[query, side, ion] - half, ions.spread[query, side, ion]
        first = uint64(((mass - shapes.reach[spread] - 1) >> shift) + 1)
        last = uint64(min(((mass + shapes.reach[spread]) >> shift) + 1, len(table)))
        if erase:
            for at in range(first, last):
                table[at] = 0
        else:
            weight, sharpness = ions.weight[query, side, ion], shapes.sharpness[spread]
            for at in range(first, last):
                steps = uint64(error_steps((int64(at) << shift) - mass, sharpness))
                table[at] = max(table[at], shapes.bump[weight, steps])


@inline
def look_up(ions: Ions, query: int, side: int, shapes: Shapes, widest: int, mass: int) -> tuple[int, int]:
    """Return E_side[mass] with no table, and the first ion that gives it, or -1.

    `widest` is the largest of `shapes.reach`.
    """
    centre = (mass >> shapes.bin_shift << shapes.bin_shift) + (1 << shapes.bin_shift >> 1)
    count = ions.count[query, side]
    ion, step = 0, 64
    while step:
        if ion + step <= count and ions.mass[query, side, ion + step - 1] < centre - widest:
            ion += step
        step >>= 1
    best, best_ion = 0, -1
    while ion < count and ions.mass[query, side, ion] <= centre + widest:
        error, spread = centre - ions.mass[query, side, ion], ions.spread[query, side, ion]
        if abs(error) <= shapes.reach[spread]:
            value = shapes.bump[ions.weight[query, side, ion], error_steps(error, shapes.sharpness[spread])]
            if value > best:
                best, best_ion = int64(value), ion
        ion += 1
    return best, best_ion
