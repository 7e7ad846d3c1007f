# The rows of data, one theta a lane: from x to their predictor, and from that to their likelihood.
# Layout in _layout.py describes a setting.

cdef class RowModel:
    cdef tuple responses  # of ResponseModels
    cdef PyObject **response  # the same, for use without the GIL
    cdef Py_ssize_t response_count
    cdef Rows offsets
    cdef Rows sparse  # the design, less its dense columns and its loaded entries
    cdef Rows loaded  # those entries, each of which is times an offset's weight
    cdef const int *weight_of  # NULL if there are none
    cdef const double *dense  # those, chunk by chunk
    cdef const int *dense_at
    cdef Py_ssize_t dense_count
    cdef Py_ssize_t m, setting_size, offsets_at
    cdef const double *frozen  # NULL, or by row the w, b and offset of every theta and lane
    cdef lanes *eta  # scratch, by row
    cdef lanes *slope  # scratch, by row of a chunk
    cdef list owner

    def __init__(self, data, Py_ssize_t setting_size):
        layout = data.layout
        self.owner = [data]
        read_rows(&self.offsets, data.offsets, self.owner)
        read_rows(&self.sparse, data.sparse_design, self.owner)
        self.dense, self.dense_at = doubles(data.dense_columns), ints(data.dense_at)
        self.dense_count = len(data.dense_at)
        self.m = self.sparse.count
        self.setting_size = setting_size
        self.offsets_at = layout.offsets.start
        read_rows(&self.loaded, data.loaded_design, self.owner)
        self.weight_of = ints(data.weight_of) if len(data.weight_of) else NULL
        self.responses = tuple([response_model(part) for part in data.parts])
        self.response = PySequence_Fast_ITEMS(self.responses)
        self.response_count = len(self.responses)
        self.eta = allocate(self.m, self.owner)
        self.slope = allocate(max([part.chunk for part in data.parts], default=0), self.owner)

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
        cdef lanes value = splat(0)
        cdef Py_ssize_t k, first
        for k in range(self.response_count):
            first = (<ResponseModel> self.response[k]).first
            value += (<ResponseModel> self.response[k]).evaluate(
                s.setting, 0, (<ResponseModel> self.response[k]).size, self.eta + first,
                slope + first, total)
        return value

    cdef lanes remainder(self, const StandIns *s, const lanes *x, double scale,
                         lanes *gradient) noexcept nogil:
        """r is the log-likelihood less the stand-ins. Add scale times its gradient in x to
        `gradient`; or if that is NULL, return scale * r."""
        cdef lanes total = splat(0)
        cdef Py_ssize_t k
        for k in range(self.response_count):
            total += self._remainder_of(<ResponseModel> self.response[k], s, x, scale, gradient)
        return total

    cdef lanes _remainder_of(self, ResponseModel response, const StandIns *s, const lanes *x,
                             double scale, lanes *gradient) noexcept nogil:
        cdef Py_ssize_t start = 0, count
        cdef lanes total = splat(0)
        while start < response.size:
            count = min(response.chunk, response.size - start)
            if self.frozen == NULL:
                total += chunk_remainder(self, response, start, count, s, x, scale, gradient, False)
            else:
                total += chunk_remainder(self, response, start, count, s, x, scale, gradient, True)
            start += count
        return total


cdef inline lanes chunk_remainder(RowModel rows, ResponseModel response, Py_ssize_t start,
                                  Py_ssize_t count, const StandIns *s, const lanes *x, double scale,
                                  lanes *gradient, bint frozen) noexcept nogil:
    cdef Py_ssize_t first = response.first + start
    cdef Rows loaded = rows.loaded
    cdef const lanes *weights = s.setting + rows.offsets_at
    cdef Rows A = rows.sparse
    cdef lanes *eta = rows.eta
    cdef lanes *slope = rows.slope
    cdef const double *table = rows.frozen
    cdef StandIns varying = s[0]
    cdef const double *dense = rows.dense + first * rows.dense_count
    cdef lanes w, b, total
    cdef Py_ssize_t i, j, p, row
    for i in range(count):
        row = first + i
        eta[i] = (splat(table[3 * row + 2]) if frozen else varying.offset[row]) + row_times(&A, row, x)
    for j in range(rows.dense_count):
        add_column(eta, x[rows.dense_at[j]], dense + j * count, count)
    for i in range(0 if rows.weight_of == NULL else count):
        for p in range(loaded.start[first + i], loaded.start[first + i + 1]):
            eta[i] += loaded.value[p] * weights[rows.weight_of[p]] * x[loaded.index[p]]
    total = response.evaluate(s.setting, start, count, eta, slope, gradient == NULL)
    for i in range(count):
        row = first + i
        w = splat(table[3 * row]) if frozen else varying.w[row]
        b = splat(table[3 * row + 1]) if frozen else varying.b[row]
        if gradient == NULL:
            total -= eta[i] * (b - 0.5 * w * eta[i])
        else:
            slope[i] = scale * (slope[i] - b + w * eta[i])
            add_row(&A, row, slope[i], gradient)
    for j in range(0 if gradient == NULL else rows.dense_count):
        gradient[rows.dense_at[j]] += column_dot(dense + j * count, slope, count)
    for i in range(0 if rows.weight_of == NULL or gradient == NULL else count):
        for p in range(loaded.start[first + i], loaded.start[first + i + 1]):
            gradient[loaded.index[p]] += loaded.value[p] * weights[rows.weight_of[p]] * slope[i]
    return scale * total


cdef inline void add_column(lanes *y, lanes a, const double *column, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        y[i] += column[i] * a


cdef inline lanes column_dot(const double *a, const lanes *b, Py_ssize_t n) noexcept nogil:
    cdef lanes s0 = splat(0), s1 = splat(0), s2 = splat(0), s3 = splat(0)
    cdef Py_ssize_t i = 0
    while i + 4 <= n:
        s0 += a[i] * b[i]
        s1 += a[i + 1] * b[i + 1]
        s2 += a[i + 2] * b[i + 2]
        s3 += a[i + 3] * b[i + 3]
        i += 4
    while i < n:
        s0 += a[i] * b[i]
        i += 1
    return (s0 + s1) + (s2 + s3)


cdef int freeze_rows(const double *table, Py_ssize_t m, StandIns *s) except -1 nogil:
    """Put each row's w, b and offset in every lane."""
    cdef Py_ssize_t i
    for i in range(m):
        s.w[i], s.b[i] = splat(table[3 * i]), splat(table[3 * i + 1])
        s.offset[i] = splat(table[3 * i + 2])
    return 0
