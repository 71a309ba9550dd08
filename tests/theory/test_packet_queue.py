"""Effective bandwidths and the exact delay, against the paper and against brute force."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve

from slotsim.errors import InputError
from slotsim.radio.markov import chain
from slotsim.theory import (
    ExactPacketDelay,
    JointService,
    PacketSource,
    arrival_bandwidth,
    packet_decay,
    packet_delay_tail,
    service_bandwidth,
)

SOURCE = PacketSource(0.25, 0.8, 0.98)
SMALL = JointService(3, 0.3, 0.2, kh=[1, 0, 0, 1], turn=[0, 0.4, 1, 0])
chances = st.floats(0.05, 0.95)
sources = st.builds(PacketSource, chances, chances, chances)


def papers_service(frame, snr_db=16, users=10):
    channel = chain([7], snr_db, 10, 1e-3)
    return JointService.from_frame(frame, users, channel.up[0], channel.down[1])


def every_channel(service):
    """The step and the chance of service, with the frame and each user's channel spelt out."""
    own = np.array([[1 - service.up, service.up], [service.down, 1 - service.down]])
    step = np.roll(np.eye(len(service.kh)), 1, axis=1)
    for _ in range(service.users):
        step = np.kron(step, own)
    chance = [
        good[0] * (1 / max(sum(good), 1) if kh else turn)
        for kh, turn in zip(service.kh, service.turn, strict=True)
        for good in itertools.product([0, 1], repeat=service.users)
    ]
    return step, np.array(chance)


def brute_force(source, service, levels=150, slots=40):
    """P(X > x) from equation 6, truncated; and P(D > t) by following an arriving packet."""
    step, chance = every_channel(service)
    on_off = np.array(
        [[source.stay_on, 1 - source.stay_on], [1 - source.stay_off, source.stay_off]]
    )
    packet = on_off * [source.probability, 0]
    less, more = np.eye(levels, k=-1), np.eye(levels, k=1)
    less[0, 0] = more[-1, -1] = 1
    waiting, served = (1 - chance)[:, None] * step, chance[:, None] * step

    def moves(level, arrivals):
        keep, serve = (np.kron(part, arrivals) for part in (waiting, served))
        return sparse.kron(level, keep) + sparse.kron(less @ level, serve)

    arriving = moves(more, packet)
    balance = (moves(np.eye(levels), on_off - packet) + arriving).T.tocsc()
    balance = balance - sparse.identity(balance.shape[0], format="csc")
    law = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel()))
    law /= law.sum()
    place = (arriving.T @ law).reshape(levels, len(step), 2).sum(axis=2) / source.mean
    tail = []
    for _ in range(slots):
        tail.append(place[1:].sum())
        place = place @ waiting + less.T @ place @ served
    return 1 - np.cumsum(law.reshape(levels, -1).sum(axis=1)), np.array(tail)


@pytest.mark.parametrize("source", [PacketSource(0.5, 0.7, 0.9), PacketSource(0.15)])
def test_the_exact_solution_equals_brute_force(source):
    queue_tail, delay_tail = brute_force(source, SMALL)
    exact = ExactPacketDelay(source, SMALL)
    assert exact.tail(np.arange(40)) == pytest.approx(delay_tail, rel=1e-8)
    assert exact.queue_tail(np.arange(20)) == pytest.approx(queue_tail[:20], abs=1e-10)
    assert exact.mean * source.mean == pytest.approx(queue_tail.sum())
    assert exact.percentile([50, 90]).tolist() == [np.argmax(delay_tail <= p) for p in (0.5, 0.1)]


@given(chances, st.floats(0.05, 0.99))
def test_a_lone_user_on_independent_slots_has_a_geometric_delay(good, load):
    source, service = PacketSource(load * good), JointService(1, good, 1 - good, [True], [0])
    expected = ((1 - good) / (1 - source.mean)) ** np.array([0, 1, 7, 50])
    assert ExactPacketDelay(source, service).tail([0, 1, 7, 50]) == pytest.approx(expected)
    assert packet_delay_tail([0, 1, 7, 50], source, service) == pytest.approx(expected)


def test_far_tails_keep_equation_8s_slope():
    service = papers_service("RRRRRRRRRRKK")
    tail = ExactPacketDelay(SOURCE, service).tail([600, 1200, 1e30])
    assert 0 < tail[1] < tail[0] < 1e-9 and tail[2] == 0
    decay = packet_decay(SOURCE, service).per_slot
    assert np.log(tail[0] / tail[1]) / 600 == pytest.approx(decay, rel=1e-6)


@pytest.mark.parametrize(
    ("frame", "tails", "kbps"),
    [
        ("K", [1.9974e-2, 7.8346e-2], [198.73, 152.63, 57.14]),
        ("RK" * 10, [1.5647e-2, 8.5329e-2], [187.40, 155.75, 60.56]),
        ("R" * 10 + "KK", [1.3116e-2, 9.0944e-2], [179.84, 157.95, 62.29]),
        ("R", [1.1910e-2, 9.3806e-2], [176.06, 159.17, 63.10]),
    ],
)
def test_independently_recomputed_entries_of_tables_1_and_2(frame, tails, kbps):
    ours = [packet_delay_tail(100, SOURCE, papers_service(frame, snr_db)) for snr_db in (16, 12)]
    assert ours == pytest.approx(tails, abs=5e-7)
    bandwidths = 2000 * service_bandwidth([0.01, 0.4, 2], papers_service(frame))
    assert bandwidths == pytest.approx(kbps, abs=0.005)


@given(st.floats(0.01, 30), st.lists(st.tuples(st.booleans(), chances), min_size=1, max_size=7))
def test_proposition_1_equals_the_root_of_the_whole_matrix(theta, frame):
    service = JointService(3, 0.3, 0.2, *zip(*frame, strict=True))
    step, chance = every_channel(service)
    root = np.abs(np.linalg.eigvals(step * (1 - chance + chance * np.exp(-theta)))).max()
    assert service_bandwidth(theta, service) == pytest.approx(-np.log(root) / theta)
    assert service_bandwidth(1e-6, service) == pytest.approx(service.mean, rel=1e-4)


@given(sources)
def test_the_arrival_bandwidth_rises_from_the_mean_to_the_peak(source):
    bandwidths = arrival_bandwidth([0, 1e-6, 0.1, 1, 50, 1e6], source)
    assert bandwidths[:2] == pytest.approx(source.mean, rel=1e-4)
    assert np.all(np.diff(bandwidths[1:]) > 0) and bandwidths[-1] == pytest.approx(1, abs=1e-4)
    silent, packet = source.steps()
    assert bandwidths[3] == pytest.approx(np.log(np.linalg.eigvals(silent + np.e * packet).max()))


def test_long_frames_many_users_and_large_theta_stay_accurate():
    thetas, rr = np.array([1e-3, 2, 1e4]), papers_service("R", users=100)
    # Thousands of slots, whose product underflows without rescaling, against one of their periods.
    tiled = JointService(100, rr.up, rr.down, rr.kh * 500, rr.turn * 500)
    assert service_bandwidth(thetas, tiled) == pytest.approx(service_bandwidth(thetas, rr))
    kh = JointService(100, rr.up, rr.down, [True] * 5000, [0] * 5000)
    once = papers_service("K", users=100)
    assert service_bandwidth(thetas, kh) == pytest.approx(service_bandwidth(thetas, once))
    # With θ this large, only the chance of never being served counts.
    alone = papers_service("K", users=1)
    assert service_bandwidth(1e4, alone) == pytest.approx(-np.log1p(-rr.up) / 1e4)


def test_turns_pass_from_user_to_user_across_frames():
    turns = [JointService.from_frame("RRKW", 3, 0.5, 0.5, user, 0.2).turn for user in (0, 1)]
    assert turns[0] == (1, 0, 0, 0.2, 0, 1, 0, 0.2, 0, 0, 0, 0.2)
    assert turns[1] == (0, 1, 0, 0.2, 0, 0, 0, 0.2, 1, 0, 0, 0.2)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: packet_decay(PacketSource(0.09), papers_service("R")), "unstable"),
        (lambda: ExactPacketDelay(PacketSource(0.09), papers_service("R")), "unstable"),
        (lambda: ExactPacketDelay(SOURCE, papers_service("R" * 301 + "K")), "phases"),
        (lambda: PacketSource(1.5), "probability = 1.5"),
        (lambda: JointService(2, 0.1, 0.1, [0, 1], [1]), "one entry"),
        (lambda: papers_service("RX"), "K, R and W"),
        (lambda: arrival_bandwidth(-1, SOURCE), "theta"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(InputError, match=words):
        call()
