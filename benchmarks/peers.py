"""Other simulators on the same jobs. Run as a script by a Python that has them installed.

`python peers.py NAME [USERS [SUBBANDS]]` prints the CPU nanoseconds of a cell-slot or a flow,
and a result to check the job by.
"""

import resource
import sys
import time

import numpy as np


def _cpu_s():
    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def sionna(users, subbands=1):
    """Its best: compiled, batched, with the uniforms drawn by NumPy outside the step."""
    import torch
    from sionna.sys import PFSchedulerSUMIMO

    torch.set_num_threads(1)
    thresholds = 10 ** (np.array([-12.5, -9.5, -8.5, -6.5, -5.7, -4, -1, 1.3, 3, 7.2, 9.5]) / 10)
    table = [0, 38.4, 76.8, 102.6, 153.6, 204.8, 307.2, 614.4, 921.6, 1228.8, 1843.2, 2457.6]
    rises_kbps = np.diff(table) / subbands
    grades = list(zip(np.exp(-thresholds).tolist(), rises_kbps.tolist(), strict=True))

    def measure(batch):
        scheduler = PFSchedulerSUMIMO(users, subbands, 1, batch_size=batch, beta=0.99)

        @torch.compile(dynamic=False)
        def step(last, uniform):
            rates = sum((uniform < cut) * rise for cut, rise in grades)
            return (rates * scheduler(last, rates[:, None])[:, 0, :, :, 0]).sum(dim=1)

        generator, last = np.random.Generator(np.random.SFC64(1)), torch.zeros(batch, users)
        uniform, best_s = np.empty((batch, subbands, users), np.float32), np.inf
        for _ in range(4):  # the first round compiles
            started_s = _cpu_s()
            for _ in range(100):
                generator.random(dtype=np.float32, out=uniform)
                last = step(last, torch.from_numpy(uniform))
            best_s = min(best_s, _cpu_s() - started_s)
        return best_s / (100 * batch) * 1e9, float(last.sum() / batch)

    with torch.no_grad():
        return min(measure(batch // subbands) for batch in (4096, 16384))


def line():
    """The difference between a long and a short run, which leaves its start-up out."""
    import line_solver as ls

    model = ls.Network("mm1-ps")
    source, sink = ls.Source(model, "source"), ls.Sink(model, "sink")
    queue, flows = ls.Queue(model, "queue", ls.SchedStrategy.PS), ls.OpenClass(model, "flows")
    source.setArrival(flows, ls.Exp(0.9))
    queue.setService(flows, ls.Exp(1.0))
    model.link(ls.Network.serialRouting(source, queue, sink))

    def run(completions):
        started_s = _cpu_s()
        queues = ls.SolverLDES(model, samples=completions, seed=1, verbose=False).getAvgQLen()
        return _cpu_s() - started_s, float(np.max(queues))

    run(10_000)
    (short_s, _), (long_s, mean_flows) = run(10_000), min(run(510_000) for _ in range(2))
    return (long_s - short_s) / 500_000 * 1e9, mean_flows


def ciw():
    import ciw

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(0.9)],
        service_distributions=[ciw.dists.Exponential(1.0)],
        number_of_servers=[float("inf")],
    )
    ciw.seed(1)
    simulation, started_s = ciw.Simulation(network, node_class=ciw.PSNode), _cpu_s()
    simulation.simulate_until_max_customers(50_000)
    spent_s, records = _cpu_s() - started_s, simulation.get_all_records()
    return spent_s / 50_000 * 1e9, 0.9 * np.mean([r.exit_date - r.arrival_date for r in records])


if __name__ == "__main__":
    peer = {"sionna": sionna, "line": line, "ciw": ciw}[sys.argv[1]]
    print(*peer(*map(int, sys.argv[2:])))
