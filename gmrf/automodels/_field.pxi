# Gibbs sweeps over planes of doubles. Order in _order.py lays the sites out.
#
# The sites of a chunk are adjacent in memory and not in the graph. They are updated a vector at a
# time. Where their j-th neighbors are adjacent too, as on a lattice, one load fetches them; else
# they are gathered. With several chains, a site holds a vector of them instead.

cdef extern from "sites.h" nogil:
    lanes gather(const double *, const int *, Py_ssize_t)
    lanes stride_through(const double *, Py_ssize_t)
    lanes times_where_equal(lanes, lanes, lanes, lanes)

@cython.final
cdef class Field:
    cdef Law law
    cdef Rows links
    cdef const int *run_end  # by site: where the run with its number of neighbors ends
    cdef const int *place    # by node: its site
    cdef unsigned char[::1] span  # by link: over how many sites it runs parallel, at one weight
    cdef const int[::1] chunks, streams
    cdef const double[:, ::1] base, pair
    cdef double[:, ::1] planes
    cdef Generator *generators
    cdef Py_ssize_t width, free, felt, first_shown
    cdef double weight  # of every link, or NaN
    cdef bint colored, shuffled
    cdef object check, scratch
    cdef list owner

    def __init__(self, order, rule, planes, seeds, check):
        """The rule's `base` and `pair` may be rewritten between sweeps.

        `planes` has shape (plane, site, width), for a width of 1 or LANES. `rule` is a Rule in
        the sites' order, and `seeds` has a generator's state for each stream."""
        self.owner, self.check, self.law = [order], check, find_law(rule.law)
        read_rows(&self.links, rule.links, self.owner)
        self.run_end, self.place = ints(order.run_end), ints(order.place)
        self.chunks, self.streams, self.shuffled = order.chunks, order.streams, order.shuffled
        self.width, self.free, self.felt = planes.shape[2], order.free, rule.felt
        if self.width not in (1, GMRF_LANES) or np.diff(order.chunks).max(initial=0) * self.width > CHUNK:
            raise ValueError("the chunks do not match the kernel's")
        self.base, self.planes = rule.base, planes.reshape(len(planes), -1)
        self.first_shown, self.colored = rule.first_shown, rule.law.startswith("by_")
        self.pair, data = rule.pair, rule.links.data
        self.weight = data[0] if len(data) and (data == data[0]).all() else NAN
        self.generators = <Generator *> allocate(4 * len(seeds), self.owner)
        cdef Py_ssize_t k
        for k in range(len(seeds)):
            seed_generator(self.generators + k, seeds[k])
        self.scratch, self.span = self.make_scratch(), np.ones(len(data) + 1, np.uint8)
        self._find_spans()

    cdef void _find_spans(self) noexcept nogil:
        cdef Rows links = self.links
        cdef Py_ssize_t i, p, q
        for i in range(self.free - 2, -1, -1):
            for p in range(links.start[i], links.start[i + 1] if i + 1 < self.run_end[i] else 0):
                q = p + links.start[i + 1] - links.start[i]
                if links.index[q] == links.index[p] + 1 and links.value[q] == links.value[p]:
                    self.span[p] = min(self.span[q] + 1, 248)

    def make_scratch(self):
        return np.zeros(((len(self.base) + len(self.planes)) * ROW + 8), np.double)

    def sweep(self, Py_ssize_t count):
        cdef Work work
        cdef Pulse pulse = Pulse(0, <PyObject *> self.check)
        self._prepare(&work, &pulse, self.scratch)
        with nogil:
            self._sweep(&work, count)

    def update(self, Py_ssize_t first, Py_ssize_t last, scratch):
        """These chunks alone. Threads may do so at once, within a conclique, on other streams."""
        cdef Work work
        cdef Pulse pulse = Pulse(0, <PyObject *> self.check)
        self._prepare(&work, &pulse, scratch)
        with nogil:
            self._update_chunks(&work, first, last)

    def record(self, number[:, :, :] out, Py_ssize_t thin):
        """Fill (chain, draw, node and value), with `thin` sweeps before each draw."""
        cdef Work work
        cdef Pulse pulse = Pulse(0, <PyObject *> self.check)
        cdef Py_ssize_t width = self.width, n = self.planes.shape[1] // width, t, c, v, i
        cdef Py_ssize_t shown = self.planes.shape[0] - self.first_shown
        cdef const int *place = self.place
        cdef const double *plane
        cdef number *to
        if out.shape[0] > width or out.shape[2] != n * shown or (
                n * shown > 1 and out.strides[2] != sizeof(number)):
            raise ValueError("the output does not match the field")
        self._prepare(&work, &pulse, self.scratch)
        with nogil:
            for t in range(out.shape[1]):
                self._sweep(&work, thin)
                for c in range(out.shape[0]):
                    for v in range(shown):
                        plane, to = &self.planes[self.first_shown + v, c], &out[c, t, v]
                        if width == shown == 1:
                            _copy_out(to, plane, place, n, 1, 1)
                        else:
                            _copy_out(to, plane, place, n, shown, width)

    cdef int _prepare(self, Work *work, Pulse *pulse, double[::1] scratch) except -1:
        work.pulse, work.row, work.felt = pulse, ROW // GMRF_LANES, self.felt
        work.given = <lanes *> ((<size_t> &scratch[0] + 63) // 64 * 64)
        work.out = work.given + self.base.shape[0] * work.row
        return 0

    cdef int _sweep(self, Work *work, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t t, k, i
        for t in range(count):
            spend(work.pulse, 100)
            if not self.shuffled:
                self._update_chunks(work, 0, self.streams.shape[0])
                continue
            work.g = self.generators
            for k in range(self.free):  # chains in lanes share their order of visits
                i = min(<Py_ssize_t> (self.free * lane(uniform(work.g), 0)), self.free - 1)
                self._update(work, i, i + 1)
        return 0

    cdef int _update_chunks(self, Work *work, Py_ssize_t first, Py_ssize_t last) except -1 nogil:
        cdef Py_ssize_t c
        for c in range(first, last):
            work.g = self.generators + self.streams[c]
            self._update(work, self.chunks[c], self.chunks[c + 1])
        return 0

    cdef int _update(self, Work *work, Py_ssize_t first, Py_ssize_t last) except -1 nogil:
        cdef Py_ssize_t width = self.width, count = (last - first) * width, r, i, end
        cdef double *given = <double *> work.given
        cdef lanes *row
        cdef lanes same
        work.n = (count + GMRF_LANES - 1) // GMRF_LANES
        for r in range(self.base.shape[0]):
            row = work.given + r * work.row
            if self.base.shape[1] == 1:
                same = splat(self.base[r, 0])
                for i in range(work.n):
                    row[i] = same
            elif width == 1:  # spare lanes get valid parameters too
                row[work.n - 1] = splat(self.base[r, first])
                memcpy(row, &self.base[r, first], count * sizeof(double))
            else:
                for i in range(work.n):
                    row[i] = splat(self.base[r, first + i])
        i = first
        while i < last:
            end = min(<Py_ssize_t> self.run_end[i], last)
            if self.colored:
                self._weigh_colors(given + i - first, i, end)
            else:
                for r in range(self.felt):
                    self._add_sums(given + r * ROW + (i - first) * width, &self.planes[r, 0], i, end)
            i = end
        self.law(work)
        for r in range(self.planes.shape[0]):
            memcpy(&self.planes[r, first * width], work.out + r * work.row, count * sizeof(double))
        return spend(work.pulse, 100.0 + self.felt * (
            10.0 * count + self.links.start[last] - self.links.start[first]))

    cdef void _add_sums(self, double *to, const double *plane, Py_ssize_t first,
                        Py_ssize_t last) noexcept nogil:
        cdef Rows links = self.links
        cdef Py_ssize_t p = links.start[first], degree = links.start[first + 1] - p, i = 0, j, run
        cdef const unsigned char *span = &self.span[0]
        cdef double same = self.weight
        cdef lanes total, value, weight
        if self.width > 1:
            for i in range(first, last):
                (<lanes *> to)[i - first] += row_times(&links, i, <const lanes *> plane)
            return
        while i + GMRF_LANES <= last - first:
            total = splat(0)
            if degree == 4:  # unrolled
                run = min(span[p], span[p + 1], span[p + 2], span[p + 3], last - first - i)
                run -= run % GMRF_LANES
                if run:
                    _add_parallel(to + i, plane, links.index + p, links.value + p, run)
                    i, p = i + run, p + 4 * run
                    continue
                for j in range(4):
                    value = _neighbors(&links, span, plane, p + j, 4, same, &weight)
                    total += weight * value
            else:
                for j in range(p, p + degree):
                    value = _neighbors(&links, span, plane, j, degree, same, &weight)
                    total += weight * value
            (<lanes *> (to + i))[0] += total
            i, p = i + GMRF_LANES, p + GMRF_LANES * degree
        for i in range(i, last - first):
            for j in range(p, p + degree):
                to[i] += links.value[j] * plane[links.index[j]]
            p += degree

    cdef void _weigh_colors(self, double *to, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """A neighbor multiplies its own color's weight, or with `pair` adds to every log weight."""
        cdef Rows links = self.links
        cdef Py_ssize_t p = links.start[first], degree = links.start[first + 1] - p, i = 0, j, k
        cdef Py_ssize_t colors = self.felt, start
        cdef const double *plane = &self.planes[0, 0]
        cdef const double *pair
        cdef lanes *row
        cdef const unsigned char *span = &self.span[0]
        cdef double same = self.weight
        cdef lanes color[4]
        cdef lanes weight[4]
        cdef lanes each, product
        if self.pair.shape[0] == 0 and colors <= 2 * GMRF_LANES:
            while i + GMRF_LANES <= last - first:
                for start in range(0, degree, 4):  # four neighbors at a time stay in registers
                    for j in range(4):
                        color[j], weight[j] = splat(-1), splat(1)
                        if start + j < degree:
                            color[j] = _neighbors(
                                &links, span, plane, p + start + j, degree, same, weight + j)
                    each = splat(0)
                    for k in range(colors):
                        row = <lanes *> (to + k * ROW + i)
                        product = row[0]
                        for j in range(4):
                            product = times_where_equal(product, weight[j], color[j], each)
                        row[0], each = product, each + 1
                i, p = i + GMRF_LANES, p + GMRF_LANES * degree
        for i in range(i, last - first):
            for j in range(p, p + degree):
                if self.pair.shape[0]:
                    pair = &self.pair[<Py_ssize_t> plane[links.index[j]], 0]
                    for k in range(colors):
                        to[k * ROW + i] += links.value[j] * pair[k]
                else:
                    to[<Py_ssize_t> plane[links.index[j]] * ROW + i] *= links.value[j]
            p += degree


cdef inline void _copy_out(number *to, const double *plane, const int *place, Py_ssize_t n,
                           Py_ssize_t step, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t i = 0, j
    while i + 4 <= n:
        for j in range(4):
            to[(i + j) * step] = <number> plane[place[i + j] * width]
        i += 4
    for i in range(i, n):
        to[i * step] = <number> plane[place[i] * width]


cdef inline void _add_parallel(double *to, const double *plane, const int *index,
                               const double *weight, Py_ssize_t count) noexcept nogil:
    """For whole vectors of sites whose four links all run parallel to those of the first."""
    cdef const lanes *a = <const lanes *> (plane + index[0])
    cdef const lanes *b = <const lanes *> (plane + index[1])
    cdef const lanes *c = <const lanes *> (plane + index[2])
    cdef const lanes *d = <const lanes *> (plane + index[3])
    cdef double wa = weight[0], wb = weight[1], wc = weight[2], wd = weight[3]
    cdef Py_ssize_t i
    for i in range(count // GMRF_LANES):
        (<lanes *> to)[i] += splat(0) + wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]


cdef inline lanes _neighbors(const Rows *links, const unsigned char *span, const double *plane,
                             Py_ssize_t p, Py_ssize_t degree, double same,
                             lanes *weight) noexcept nogil:
    """The values and weights along link p, and along its like at the following sites."""
    weight[0] = splat(same)
    if span[p] >= GMRF_LANES:
        if same != same:
            weight[0] = splat(links.value[p])
        return (<const lanes *> (plane + links.index[p]))[0]
    if same != same:
        weight[0] = stride_through(links.value + p, degree)
    return gather(plane, links.index + p, degree)
