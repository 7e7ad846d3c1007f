cdef class SummedMarginal:
    """The hyperparameters' posterior under stand-ins that never change, so that it reads no row."""
    cdef RowModel rows
    cdef Whitening whitening
    cdef StandIns stand_ins
    cdef list owner

    def __init__(self, data):
        self.owner = []
        self.rows = RowModel(data, data.layout.size)
        self.whitening = data.whitening.kernel(data.layout)
        self.stand_ins = allocate_stand_ins(data.layout.size, self.rows.m, self.owner)

    def freeze(self, table):
        if table.shape != (self.rows.m, 3):
            raise ValueError("the stand-ins do not match the layout")
        freeze_rows(doubles(table.ravel()), self.rows.m, &self.stand_ins)
        self.whitening.sum_rows(&self.stand_ins)

    def mean(self):
        """At the last setting, in the first lane."""
        out = np.zeros((2, self.whitening.n, GMRF_LANES))
        self.whitening.color(False, vectors(out[0]), vectors(out[1]))
        return out[1, :, 0].copy()

    def log_marginal(self, settings):
        cdef const lanes *setting = self.rows.read(settings)
        cdef Py_ssize_t t, count = len(settings), size = self.rows.setting_size
        out = np.empty((count, GMRF_LANES))
        cdef lanes *heights = vectors(out)
        with nogil:
            for t in range(count):
                memcpy(self.stand_ins.setting, setting + t * size, size * sizeof(lanes))
                self.whitening.fit(False, &self.stand_ins, heights + t)
                heights[t] += setting[t * size]
        return out.ravel()
