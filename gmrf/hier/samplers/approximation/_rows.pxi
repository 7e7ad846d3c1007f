# The rows of data, one theta a lane: from x to their predictor, and from that to their likelihood.
# Layout in _layout.py describes a setting.

cdef Py_ssize_t CHUNK_ROWS = 256  # whose predictors and slopes stay in the first cache


cdef class RowModel:
    cdef Observations data
    cdef LogLikelihood likelihood
    cdef Rows design, offsets
    cdef Py_ssize_t m, setting_size, offsets_at, parameters_at
    cdef Py_ssize_t chunk  # rows at a time
    cdef const double *frozen  # NULL, or by row the w, b and offset of every theta and lane
    cdef lanes *eta  # scratch, by row
    cdef lanes *slope  # scratch, by row of a chunk
    cdef list owner

    def __init__(self, data, Py_ssize_t setting_size):
        layout = data.layout
        self.owner = [data]
        read_rows(&self.design, data.whitening.design, self.owner)
        read_rows(&self.offsets, data.offsets, self.owner)
        self.m = self.design.count
        self.setting_size = setting_size
        self.offsets_at = layout.offsets.start
        self.parameters_at = layout.parameters.start
        self.data = read_observations(data.rows, layout.parameters.stop - self.parameters_at)
        if self.m:
            self.likelihood = find_likelihood(data.rows.kernel)
        self.chunk = CHUNK_ROWS if data.rows_are_apart else max(self.m, 1)
        self.eta = allocate(self.m, self.owner)
        self.slope = allocate(self.chunk, self.owner)

    cdef const lanes *read(self, const double[:, :, ::1] settings) except NULL:
        if settings.shape[1] != self.setting_size or settings.shape[2] != GMRF_LANES:
            raise ValueError("the settings do not match the layout")
        return <const lanes *> &settings[0, 0, 0]

    cdef void take_setting(self, StandIns *s, const lanes *setting) noexcept nogil:
        """With the offsets that follow from it."""
        cdef Rows offsets = self.offsets
        cdef const lanes *weights = setting + self.offsets_at
        cdef lanes *offset = s.offset
        cdef Py_ssize_t i
        memcpy(s.setting, setting, self.setting_size * sizeof(lanes))
        for i in range(self.m):
            offset[i] = row_times(&offsets, i, weights)

    cdef lanes log_likelihood(self, const StandIns *s, lanes *slope, bint total) noexcept nogil:
        """At `eta`, as in likelihoods/_kernels.pxi."""
        self.data.parameters = s.setting + self.parameters_at
        return self.likelihood(&self.data, self.eta, slope, total)

    cdef lanes remainder(self, const StandIns *s, const lanes *x, double scale,
                         lanes *gradient) noexcept nogil:
        """r is the log-likelihood less the stand-ins. Add scale times its gradient in x to
        `gradient`; or if that is NULL, return scale * r."""
        cdef Observations data = self.data
        cdef Py_ssize_t first = 0
        cdef lanes total = splat(0)
        data.parameters = s.setting + self.parameters_at
        while first < self.m:
            data.count = min(self.chunk, self.m - first)
            if self.frozen == NULL:
                total += chunk_remainder(self, &data, first, s, x, scale, gradient, False)
            else:
                total += chunk_remainder(self, &data, first, s, x, scale, gradient, True)
            first += data.count
            data.y += data.count
            data.upper += data.count
            data.trials += data.count
        return total


cdef inline lanes chunk_remainder(RowModel rows, const Observations *data, Py_ssize_t first,
                                  const StandIns *s, const lanes *x, double scale, lanes *gradient,
                                  bint frozen) noexcept nogil:
    cdef Rows A = rows.design
    cdef lanes *eta = rows.eta
    cdef lanes *slope = rows.slope
    cdef const double *table = rows.frozen
    cdef StandIns varying = s[0]
    cdef lanes w, b, total
    cdef Py_ssize_t i, row, count = data.count
    for i in range(count):
        row = first + i
        eta[i] = (splat(table[3 * row + 2]) if frozen else varying.offset[row]) + row_times(&A, row, x)
    total = rows.likelihood(data, eta, slope, gradient == NULL)
    for i in range(count):
        row = first + i
        w = splat(table[3 * row]) if frozen else varying.w[row]
        b = splat(table[3 * row + 1]) if frozen else varying.b[row]
        if gradient == NULL:
            total -= eta[i] * (b - 0.5 * w * eta[i])
        else:
            add_row(&A, row, scale * (slope[i] - b + w * eta[i]), gradient)
    return scale * total


cdef int freeze_rows(const double *table, Py_ssize_t m, StandIns *s) except -1 nogil:
    """Put each row's w, b and offset in every lane."""
    cdef Py_ssize_t i
    for i in range(m):
        s.w[i], s.b[i] = splat(table[3 * i]), splat(table[3 * i + 1])
        s.offset[i] = splat(table[3 * i + 2])
    return 0
