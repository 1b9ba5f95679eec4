# cython: boundscheck=False, wraparound=False, auto_pickle=False
"""The Python interface to the local search, whose native routines are in `native/`."""

from libc.stdint cimport int64_t, uint8_t, uint64_t

import numpy as np

from optimizer.model.plan import CODING_DELAY_MS

cdef extern from "search.h":
    ctypedef struct Triple:
        double cost, coding, delay
    ctypedef struct Problem:
        int nodes, links, receivers, rate, source
        const int *tail
        const int *head
        const int *receiver_node
        const int *entering_start
        const int *entering
        const int *leaving_start
        const int *leaving
        const double *cost
        const double *delay_ms
        const double *earliest_ms
        const uint8_t *may_code
        double coding_delay_ms
        const int *known_entry
    ctypedef struct Draft:
        int64_t work
        bint out_of_memory
    ctypedef struct Member:
        Triple point
        int *routes
        int size
        int visits
    ctypedef struct Front:
        Member *members
        int count
        int64_t changed_at
    ctypedef struct Goal:
        Triple weight, origin
        bint along_front
    ctypedef struct State:
        Problem problem
        Draft draft
        Front front
        int64_t evaluations
    ctypedef struct Search:
        State state
    bint search_open(Search *search, const Problem *problem, int front_limit, uint64_t seed)
    void search_close(Search *search)
    bint search_complete(Search *search, Triple weight, int64_t work, Triple *point) nogil
    void search_walk(Search *search, Goal goal, double temperature, int64_t work, Triple *point) nogil
    int draft_size(const Draft *draft)
    void draft_write(const Draft *draft, int *routes)
    void draft_read(Draft *draft, const int *routes)


cdef const int *ints(const int[::1] array):
    return &array[0]


cdef const double *doubles(const double[::1] array):
    return &array[0]


cdef Triple triple(values):
    cdef Triple made
    made.cost, made.coding, made.delay = values
    return made


cdef class Rerouter:
    """A local search. It holds a current plan, and the front of all the plans that it has visited.

    Routes are a plan's paths as one array of link numbers, with -1 after each path. Work is counted in elementary
    steps, which are the same on every machine.
    """

    cdef Search search
    cdef Triple point
    cdef bint feasible
    cdef object arrays

    def __cinit__(self, graph, int front_limit, uint64_t seed):
        cdef Problem problem
        cdef const uint8_t[::1] may_code = graph.may_code
        self.arrays = graph  # The C code keeps pointers into these arrays.
        problem.nodes, problem.links = len(graph.earliest_ms), len(graph.tail)
        problem.receivers, problem.rate, problem.source = len(graph.receivers), graph.rate, graph.source
        problem.tail, problem.head, problem.receiver_node = ints(graph.tail), ints(graph.head), ints(graph.receivers)
        problem.entering_start, problem.entering = ints(graph.entering_start), ints(graph.entering)
        problem.leaving_start, problem.leaving = ints(graph.leaving_start), ints(graph.leaving)
        problem.cost, problem.delay_ms = doubles(graph.cost), doubles(graph.delay_ms)
        problem.earliest_ms, problem.may_code = doubles(graph.earliest_ms), &may_code[0]
        problem.coding_delay_ms = CODING_DELAY_MS
        problem.known_entry = NULL if graph.known_entry is None else ints(graph.known_entry.reshape(-1))
        if not search_open(&self.search, &problem, front_limit, seed):
            raise MemoryError

    def __dealloc__(self):
        search_close(&self.search)

    @property
    def work(self):
        return self.search.state.draft.work

    @property
    def work_at_last_find(self):
        """The value of `work` when the last point was added to the front."""
        return self.search.state.front.changed_at

    @property
    def evaluations(self):
        return self.search.state.evaluations

    def start(self, const int[::1] routes not None, weight, int64_t work):
        """Start from these routes, and route the empty or conflicting paths. Return whether `work` was enough."""
        cdef int i, ends = 0
        cdef Triple prices = triple(weight)
        for i in range(routes.shape[0]):
            ends += routes[i] == -1
            if not -1 <= routes[i] < self.search.state.problem.links:
                raise ValueError(f"there is no link {routes[i]}")
        if ends != self.search.state.problem.receivers * self.search.state.problem.rate:
            raise ValueError(f"the routes hold {ends} paths")
        draft_read(&self.search.state.draft, &routes[0])
        with nogil:
            self.feasible = search_complete(&self.search, prices, work, &self.point)
        self.check_memory()
        return self.feasible

    def walk(self, weight, origin, double temperature, int64_t work, bint along_front=False):
        """Anneal towards `origin` or along the front. Make the best plan the current one, and return its point."""
        cdef Goal goal
        goal.weight, goal.origin = triple(weight), triple(origin)
        goal.along_front = along_front
        if not self.feasible:
            raise ValueError("a walk needs a feasible start")
        with nogil:
            search_walk(&self.search, goal, temperature, work, &self.point)
        self.check_memory()
        return self.point.cost, int(self.point.coding), self.point.delay

    def routes(self):
        """Return the routes of the current plan."""
        routes = np.empty(draft_size(&self.search.state.draft), np.int32)
        cdef int[::1] view = routes
        draft_write(&self.search.state.draft, &view[0])
        return routes

    def revisit(self, candidates):
        """Move to the least visited of these members of the front, and return its point."""
        cdef Member *member = self.member(candidates[0])
        for index in candidates:
            if self.member(index).visits < member.visits:
                member = self.member(index)
        member.visits += 1
        draft_read(&self.search.state.draft, member.routes)
        self.feasible, self.point = True, member.point
        return self.point.cost, int(self.point.coding), self.point.delay

    @property
    def front_size(self):
        return self.search.state.front.count

    def front_points(self):
        points = np.empty((self.search.state.front.count, 3))
        cdef double[:, ::1] view = points
        cdef Triple point
        for i in range(self.search.state.front.count):
            point = self.search.state.front.members[i].point
            view[i, 0], view[i, 1], view[i, 2] = point.cost, point.coding, point.delay
        return points

    def front_routes(self, int index):
        cdef Member *member = self.member(index)
        return np.array(<int[:member.size]> member.routes)

    cdef Member *member(self, int index) except NULL:
        if not 0 <= index < self.search.state.front.count:
            raise IndexError(index)
        return &self.search.state.front.members[index]

    cdef check_memory(self):
        if self.search.state.draft.out_of_memory:
            raise MemoryError
