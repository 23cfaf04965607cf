"""The approximate minimum degree ordering (Amestoy, Davis and Duff, 1996).

A node starts as a variable. Once eliminated it is an element: the clique of its neighbours.
Each node owns a list in one pool. A variable lists its elements and then its adjacent variables,
and an element lists its variables.

A long list would be scanned at nearly every step. So pivots are taken in stages of rising degree,
during which a node with a long list sleeps: it counts in the others' degrees, and its own list is
brought up to date once, at the end.
"""

import numpy as np

from libc.stdint cimport int32_t, int64_t

from iadmm_backends.core.views cimport Int, Ints, OutInts, OutInts32, check_signals


cdef struct Node:
    int64_t start  # of its list in the pool
    int64_t seen  # the last comparison of lists that met it
    int32_t length  # of its list; zero once it is absorbed
    int32_t elements  # how many entries of a variable's list are elements
    int32_t weight  # how many rows a variable stands for; zero for all other nodes
    int32_t degree  # a bound on a variable's degree, or the weight of an element's list
    int32_t outside  # the weight of an element's variables outside the pivot's clique
    int32_t visit  # the last step that met it
    int32_t next  # among the variables of equal degree, or of equal hash
    int32_t previous
    int32_t hash
    int32_t leader  # the node that it is eliminated with
    int32_t step  # when it was the pivot
    int32_t sleeps

cdef struct Progress:
    Int remaining, used  # the variables left, and the pool's used part
    Int steps, comparisons, sleepers

cdef Int _FIRST_STAGE = 16  # the highest degree of a pivot
cdef double _STAGE_GROWTH = 1.5  # and its rise by stages
cdef Int _LONG_LIST = 24  # entries; shorter ones cost little to keep up to date
_WORK_PER_POLL = 20_000_000  # list entries between two looks for Ctrl-C


def minimum_degree(Ints indptr, Ints indices):
    """The order of elimination for a symmetric pattern that has no diagonal entries."""
    cdef Int size = len(indptr) - 1, entries = len(indices), budget = _WORK_PER_POLL, limit
    if not size:
        return np.empty(0, np.intp)
    cdef unsigned char[::1] storage = np.zeros(size * sizeof(Node), np.uint8)
    cdef Node[::1] nodes = <Node[:size]><Node*>&storage[0]
    cdef OutInts32 heads = np.full(size, -1, np.int32)
    cdef OutInts32 buckets = np.full(1 << (<object>size).bit_length(), -1, np.int32)
    cdef OutInts32 pool = np.empty(2 * entries + 2 * size, np.int32)
    cdef OutInts steps = np.empty(size, np.intp)
    cdef Progress progress = Progress(size, entries, 0, 0, 0)
    with nogil:
        for q in range(entries):
            pool[q] = indices[q]
        for v in range(size):
            node = &nodes[v]
            node.start, node.weight, node.leader = indptr[v], 1, v
            node.length = node.degree = indptr[v + 1] - indptr[v]
            _link(&nodes[0], &heads[0], v)
        while progress.remaining:
            limit = min(max(<Int>(_STAGE_GROWTH * _lowest(heads)), _FIRST_STAGE), size - 1)
            while progress.remaining and _lowest(heads) <= limit:
                if progress.remaining + progress.used > len(pool):
                    with gil:
                        progress.used = _compact(nodes, pool, pool.base.copy())
                _eliminate(nodes, pool, heads, buckets, &progress, limit, budget)
                check_signals()
            if progress.sleepers:
                _wake(nodes, pool, heads, progress.remaining)
                progress.sleepers = 0
        for v in range(size):
            node = &nodes[v]
            while nodes[node.leader].leader != node.leader:
                node.leader = nodes[node.leader].leader
            steps[v] = nodes[node.leader].step
    return steps.base.argsort(kind="stable")


cdef Int _lowest(OutInts32 heads) noexcept nogil:
    """The least degree of a variable that is awake, or the number of nodes."""
    cdef Int degree = 0
    while degree < len(heads) and heads[degree] < 0:
        degree += 1
    return degree


cdef Int _compact(Node[::1] nodes, OutInts32 pool, OutInts32 old) noexcept:
    """Close the gaps between the lists. Together they never outgrow the original graph."""
    cdef Int used = 0
    for v in range(len(nodes)):
        for q in range(nodes[v].length):
            pool[used + q] = old[nodes[v].start + q]
        nodes[v].start, used = used, used + nodes[v].length
    return used


cdef inline void _link(Node* nodes, int32_t* heads, Int v) noexcept nogil:
    node = &nodes[v]
    node.previous = -1
    node.next = heads[node.degree]
    if node.next >= 0:
        nodes[node.next].previous = v
    heads[node.degree] = v


cdef inline void _unlink(Node* nodes, int32_t* heads, Int v) noexcept nogil:
    node = &nodes[v]
    if node.next >= 0:
        nodes[node.next].previous = node.previous
    if node.previous >= 0:
        nodes[node.previous].next = node.next
    else:
        heads[node.degree] = node.next


cdef void _wake(Node[::1] nodes, OutInts32 pool, OutInts32 heads, Int remaining) noexcept nogil:
    """Write each sleeper's list anew, from its end. A new element has freed a place in it."""
    cdef Int first, end, q
    cdef Node *node
    cdef Node *element
    for v in range(len(nodes)):
        node = &nodes[v]
        if node.sleeps:
            first, end = node.start + node.elements, node.start + node.length
            node.start, node.length, node.elements, node.degree = end, 0, 0, 0
            for q in range(end - 1, first - 1, -1):
                if nodes[pool[q]].weight > 0:
                    node.start, node.length = node.start - 1, node.length + 1
                    node.degree += nodes[pool[q]].weight
                    pool[node.start] = pool[q]
    for e in range(len(nodes)):
        element = &nodes[e]
        for q in range(element.start, element.start + (element.weight == 0) * element.length):
            node = &nodes[pool[q]]
            if node.sleeps:
                node.start, node.length = node.start - 1, node.length + 1
                node.elements += 1
                node.degree = min(node.degree + element.degree - node.weight, remaining)
                pool[node.start] = e
    for v in range(len(nodes)):
        node = &nodes[v]
        if node.sleeps:
            node.sleeps, node.degree = False, min(node.degree, remaining - node.weight)
            _link(&nodes[0], &heads[0], v)


cdef void _eliminate(
    Node[::1] nodes, OutInts32 pool, OutInts32 heads, OutInts32 buckets,
    Progress* progress, Int limit, Int budget,
) noexcept nogil:
    """Take pivots of a degree up to `limit`, while the pool has room and the budget lasts."""
    cdef Int remaining = progress.remaining, used = progress.used, step = progress.steps, lowest = 0
    cdef Int first, end, middle, degree, total, clique_weight, p, v
    cdef bint has_sleepers
    cdef Node *node
    cdef Node *element
    cdef Node *pivot
    cdef Node *source
    while remaining > 0 and used + remaining <= len(pool) and budget > 0:
        while lowest <= limit and heads[lowest] < 0:
            lowest += 1
        if lowest > limit:
            break
        p = heads[lowest]
        _unlink(&nodes[0], &heads[0], p)
        step += 1
        pivot = &nodes[p]
        remaining -= pivot.weight
        pivot.weight = 0
        pivot.step = step

        # The clique joins the pivot's variables with those of its elements, which it absorbs.
        first, clique_weight, has_sleepers = used, 0, False
        for k in range(pivot.elements + 1):
            source = &nodes[pool[pivot.start + k]] if k < pivot.elements else pivot
            for q in range(source.start + source.elements, source.start + source.length):
                node = &nodes[pool[q]]
                if node.weight > 0 and node.visit != step:
                    node.visit = step
                    clique_weight += node.weight
                    has_sleepers |= node.sleeps
                    if not node.sleeps:
                        _unlink(&nodes[0], &heads[0], pool[q])
                    pool[used] = pool[q]
                    used += 1
            source.length = 0

        # Weigh what every other element holds outside the clique.
        for k in range(first, used):
            node = &nodes[pool[k]]
            if node.sleeps:
                continue
            budget -= node.length
            for q in range(node.start, node.start + node.elements):
                element = &nodes[pool[q]]
                if element.visit != step:
                    element.visit = step
                    element.outside = element.degree
                    for r in range(element.start, element.start + has_sleepers * element.length):
                        member = &nodes[pool[r]]
                        if member.sleeps and member.visit == step:
                            element.outside -= member.weight
                element.outside -= node.weight

        # Drop from each list what the clique covers, and put the new element in front.
        for k in range(first, used):
            node = &nodes[pool[k]]
            if node.sleeps:
                continue
            end, degree, total = node.start, 0, 0
            for q in range(node.start, node.start + node.elements):
                element = &nodes[pool[q]]
                if element.length > 0 and element.outside > 0:
                    degree += element.outside
                    total += pool[q]
                    pool[end] = pool[q]
                    end += 1
                else:
                    element.length = 0
            middle = end
            for q in range(node.start + node.elements, node.start + node.length):
                other = &nodes[pool[q]]
                if other.weight > 0 and other.visit != step:
                    degree += other.weight
                    total += pool[q]
                    pool[end] = pool[q]
                    end += 1
            if degree == 0:  # it can follow the pivot without fill
                remaining -= node.weight
                clique_weight -= node.weight
                node.weight = node.length = 0
                node.leader = p
                continue
            pool[end] = pool[middle]
            pool[middle] = pool[node.start]
            pool[node.start] = p
            node.elements = middle + 1 - node.start
            node.length = end + 1 - node.start
            if degree < node.degree:
                node.degree = degree
            node.hash = total & (len(buckets) - 1)
            node.next = buckets[node.hash]
            buckets[node.hash] = pool[k]

        for k in range(first, used):
            node = &nodes[pool[k]]
            v = buckets[node.hash]
            buckets[node.hash] = -1
            while v >= 0 and nodes[v].next >= 0:
                if nodes[v].weight > 0:
                    progress.comparisons += 1
                    _merge_twins(nodes, pool, v, progress.comparisons)
                v = nodes[v].next

        end = first
        for k in range(first, used):
            node = &nodes[pool[k]]
            if node.weight > 0:
                if not node.sleeps:
                    node.degree = min(node.degree + clique_weight, remaining) - node.weight
                    node.sleeps = node.degree + node.weight > limit and node.length > _LONG_LIST
                    progress.sleepers += node.sleeps
                if not node.sleeps:
                    lowest = min(lowest, node.degree)
                    _link(&nodes[0], &heads[0], pool[k])
                pool[end] = pool[k]
                end += 1
        used = end
        pivot.start, pivot.length, pivot.elements = first, end - first, 0
        pivot.degree = clique_weight
    progress.remaining, progress.used, progress.steps = remaining, used, step


cdef void _merge_twins(Node[::1] nodes, OutInts32 pool, Int v, Int comparison) noexcept nogil:
    """Let `v` stand for the later variables of its hash bucket that have the same list."""
    cdef Node *twin
    node = &nodes[v]
    for q in range(node.start, node.start + node.length):
        nodes[pool[q]].seen = comparison
    twin = node
    while twin.next >= 0:
        twin = &nodes[twin.next]
        if twin.length == node.length:
            q, end = twin.start, twin.start + twin.length
            while q < end and nodes[pool[q]].seen == comparison:
                q += 1
            if q == end:
                node.weight += twin.weight
                twin.weight = twin.length = 0
                twin.leader = v
