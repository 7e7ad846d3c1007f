# Symmetric proposals for a few parameters at once.
#
# A positive one is multiplied by f, with density proportional to 1 + 1 / f on [1 / F, F]
# (Knorr-Held and Rue, 2002). Any other takes a normal step on the real line.

from libc.math cimport exp

cdef struct Move:  # a row of System.moves
    double at, positive
    double first, last  # the coefficients that are proportional to it
    # For s = value^exponent between low and high, the log density without x is
    # logs log(value) + inverse / s + linear s + square s^2 - log(1 + cauchy s^2).
    double exponent, low, high, logs, inverse, linear, square, cauchy


cdef class Proposer:
    """`widths` holds log F, or a step's sd. It is tuned from outside, between calls."""
    cdef State state
    cdef const Move *moves
    cdef const double *widths
    cdef Py_ssize_t count
    cdef lanes *setting
    cdef bint compiled
    cdef object values, complete, owner

    def __init__(self, State state, const double[:, ::1] moves, widths, complete):
        """Where the moves' formula does not hold, `complete(current, proposed)` fills in the
        proposed setting and returns the change in the log density."""
        if moves.shape[1] * sizeof(double) != sizeof(Move) or len(widths) != len(moves):
            raise ValueError("the moves do not match the kernel's")
        self.state, self.owner, self.count = state, (moves, widths), len(moves)
        self.moves, self.widths = <const Move *> &moves[0, 0], doubles(widths)
        self.values, self.complete, self.compiled = state.values.copy(), complete, complete is None
        self.setting = vectors(self.values)

    cdef int propose(self, lanes *log_ratio) except -1 nogil:
        """Fill `setting`, and give the change in the terms of the log density that are free of x."""
        cdef Generator *generator = &self.state.generator
        cdef const Move *move
        cdef Py_ssize_t k
        cdef double width, top
        cdef lanes u, step, old
        self.reset()
        log_ratio[0] = splat(0)
        for k in range(self.count):
            move, width = self.moves + k, self.widths[k]
            if not move.positive:
                fill_normal(generator, &step, 1)
                self.setting[<Py_ssize_t> move.at] += width * step
                continue
            top, u, old = exp(width), uniform(generator), self.setting[<Py_ssize_t> move.at]
            self.multiply(move, choose(
                less(uniform(generator), splat((top - 1 / top) / (top - 1 / top + 2 * width))),
                1 / top + (top - 1 / top) * u, vexp(width * (2 * u - 1))))
            if self.compiled:
                log_ratio[0] += (_closed_form(move, self.setting[<Py_ssize_t> move.at])
                                 - _closed_form(move, old))
        if not self.compiled:
            with gil:
                self._call(log_ratio)
        return 0

    cdef int _call(self, lanes *log_ratio) except -1:
        change = self.complete(self.state.values, self.values)
        log_ratio[0] = vectors(change)[0]
        return 0

    cdef void reset(self) noexcept nogil:
        memcpy(self.setting, self.state.setting, self.state.setting_size * sizeof(lanes))

    cdef void multiply(self, const Move *move, lanes factor) noexcept nogil:
        cdef Py_ssize_t j
        self.setting[<Py_ssize_t> move.at] *= factor
        for j in range(<Py_ssize_t> move.first, <Py_ssize_t> move.last):
            self.setting[j] *= factor

    cdef void accept(self, lane_bits accepted) noexcept nogil:
        blend(accepted, self.state.setting, self.setting, self.state.setting_size)


cdef lanes _closed_form(const Move *move, lanes value) noexcept nogil:
    cdef lanes logarithm = vlog(value), s = vexp(move.exponent * logarithm)
    cdef lane_bits inside = less(splat(move.low), s) & less(s, splat(move.high))
    return choose(
        inside,
        move.logs * logarithm + splat(move.inverse) / s + s * (move.linear + move.square * s)
        - vlog1p(move.cauchy * s * s),
        splat(NAN))
