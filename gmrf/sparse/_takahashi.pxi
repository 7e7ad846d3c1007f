# The inverse S of L L' on the pattern of L, by the Takahashi recursions, last panel first.
# For a panel with columns J and rows R below them, and Y = L_RJ L_JJ^-1:
#     S_RJ = -S_RR Y,    S_JJ = L_JJ^-T L_JJ^-1 - Y' S_RJ.
# S_RR lies in later panels. Each diagonal block of S is stored whole, not as a triangle.

cdef inline Py_ssize_t _find(const int *rows, Py_ssize_t low, Py_ssize_t high,
                             int row) noexcept nogil:
    # Where `row` is in rows[low:high]. It is there, and most often first.
    cdef Py_ssize_t middle
    while rows[low] != row:
        middle = (low + high) // 2
        if rows[middle] <= row:
            low = middle
        else:
            low, high = low + 1, middle
    return low

cdef inline void _use_columns(const lanes *known, Py_ssize_t gap, const int *position,
                              const lanes *Y, lanes *Z, Py_ssize_t first, Py_ssize_t h,
                              Py_ssize_t stop, Py_ssize_t height, int width,
                              int count) noexcept nogil:
    # Z -= S_RR Y, for `count` columns of S_RR from h on, and for their mirror images below `stop`.
    # Its entry (i, h + c) is known[position[i] + c * gap].
    cdef lanes top[8]
    cdef lanes sums[8]
    cdef lanes entry[2]
    cdef lanes total
    cdef Py_ssize_t i
    cdef int c, k
    for c in range(count):
        for k in range(width):
            top[4 * c + k], sums[4 * c + k] = Y[(h + c) * width + k], splat(0)
    for i in range(first, height):
        for c in range(count):
            entry[c] = known[position[i] + c * gap]
        for k in range(width):
            total = Z[i * width + k]
            for c in range(count):
                total -= entry[c] * top[4 * c + k]
            Z[i * width + k] = total
    for i in range(stop, height):
        for c in range(count):
            entry[c] = known[position[i] + c * gap]
        for k in range(width):
            for c in range(count):
                sums[4 * c + k] += entry[c] * Y[i * width + k]
    for c in range(count):
        for k in range(width):
            Z[(h + c) * width + k] -= sums[4 * c + k]

cdef inline void _invert_panel(const Panels *s, const lanes *L, lanes *S, lanes *Y, Py_ssize_t p,
                               int width) noexcept nogil:
    cdef const lanes *panel = L + s.value_start[p]
    cdef const int *rows = s.rows + s.row_start[p]
    cdef lanes *Z = S + s.value_start[p]
    cdef lanes inverse[16]
    cdef lanes total
    cdef const lanes *known
    cdef Py_ssize_t height = height_of(s, p), i, a, stop, h, q, at
    cdef int j, k, m
    for j in range(width):
        inverse[5 * j] = panel[j * width + j]
        for k in range(j):
            total = splat(0)
            for m in range(k, j):
                total -= panel[j * width + m] * inverse[4 * m + k]
            inverse[4 * j + k] = total * inverse[5 * j]
    for i in range(width, height):
        for k in range(width):
            total = splat(0)
            for m in range(k, width):
                total += panel[i * width + m] * inverse[4 * m + k]
            Y[i * width + k], Z[i * width + k] = total, splat(0)

    a = width
    while a < height:  # rows a .. stop - 1 are columns of panel q
        q, stop, at = s.panel_of[rows[a]], a + 1, 0
        while stop < height and rows[stop] < s.first[q + 1]:
            stop += 1
        for i in range(a, height):
            at = _find(s.rows + s.row_start[q], at, height_of(s, q), rows[i])
            s.position[i] = at * width_of(s, q)
            at += 1
        for h in range(a, stop, 2):
            known = S + s.value_start[q] + (rows[h] - s.first[q])
            if h + 1 < stop:
                _use_columns(known, rows[h + 1] - rows[h], s.position, Y, Z, a, h, stop, height,
                             width, 2)
            else:
                _use_columns(known, 0, s.position, Y, Z, a, h, stop, height, width, 1)
        a = stop

    for j in range(width):
        for k in range(j + 1):
            total = splat(0)
            for m in range(j, width):
                total += inverse[4 * m + j] * inverse[4 * m + k]
            for i in range(width, height):
                total -= Y[i * width + j] * Z[i * width + k]
            Z[j * width + k] = total
            Z[k * width + j] = total

cdef int selected_inverse(Panels *s, const lanes *L, lanes *S, lanes *scratch) except -1 nogil:
    """Fill S. `scratch` holds the largest panel."""
    cdef Py_ssize_t p
    cdef int width
    for p in range(s.count - 1, -1, -1):
        width = width_of(s, p)
        if width == 1:
            _invert_panel(s, L, S, scratch, p, 1)
        elif width == 2:
            _invert_panel(s, L, S, scratch, p, 2)
        elif width == 3:
            _invert_panel(s, L, S, scratch, p, 3)
        else:
            _invert_panel(s, L, S, scratch, p, 4)
        spend(&s.pulse, 4.0 * height_of(s, p) * height_of(s, p))
    return 0
