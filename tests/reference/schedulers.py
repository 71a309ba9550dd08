"""Every scheduler as its paper states it, with no shortcut."""

import math

TIE = 1e-6  # fixed-weight scores this close, relatively, are equal


class Scheduler:
    """Holds the users in round-robin order, the next in turn first."""

    window_slots = 100
    initial_average = "mean"
    frame = "K"
    skip_idle = True
    alpha = 1
    delay_scale_ms = 100

    def __init__(self, rng, slot_s, name, **keys):
        vars(self).update(keys, rng=rng, slot_s=slot_s, name=name, users=[])
        if name == "rr":
            self.frame = "R"

    def join(self, user, present):
        starts_at_zero = self.initial_average == "zero"
        user.average_kbps = 1e-15 if starts_at_zero else user.mean_rate_kbps / present
        self.users.append(user)

    def choose(self, slot, closed=()):
        """The user who gets this slot, or None."""
        candidates = [user for user in self.users if user.has_data or not self.skip_idle]
        candidates = [user for user in candidates if user not in closed]
        letter = self.frame[slot % len(self.frame)]
        if not candidates:
            return None
        if letter == "R":
            after = self.users.index(candidates[0]) + 1
            self.users = self.users[after:] + self.users[:after]
            return candidates[0]
        if letter == "W":
            return self.rng.choices(candidates, [user.weight for user in candidates])[0]
        return self._best([user for user in candidates if user.rate_kbps > 0], slot)

    def update(self, winner):
        """Wu, equation 2: every user's average moves, in every slot."""
        for user in self.users:
            served_kbps = user.carried_kbps if user is winner else 0
            user.average_kbps += (served_kbps - user.average_kbps) / self.window_slots
            if self.name == "score":
                user.history = [*user.history, user.rate_kbps][-self.window_slots :]

    def _best(self, users, slot):
        if not users:
            return None
        scores = [self._score(user, slot) for user in users]
        least = max(scores) * (1 - TIE if self.name in ("kh", "relative", "joint") else 1)
        return self.rng.choice([u for u, s in zip(users, scores, strict=True) if s >= least])

    def _score(self, user, slot):
        weighted_kbps = user.weight * user.rate_kbps
        match self.name:
            case "kh" | "joint":
                return weighted_kbps
            case "relative":
                return weighted_kbps / user.mean_rate_kbps
            case "pf":
                return weighted_kbps / user.average_kbps
            case "alpha-fair":
                return weighted_kbps / user.average_kbps**self.alpha
            case "mlwdf":
                return user.waited_slots(slot) * weighted_kbps / user.average_kbps
            case "exp":
                exponent = self._urgency(user, slot) / (1 + math.sqrt(self._mean_urgency(slot)))
                return math.log(weighted_kbps / user.average_kbps) + exponent
            case "score":
                return self._rank(user) ** (1 / user.weight)
        return self.name(user, user.waited_slots(slot) * self.slot_s)

    def _mean_urgency(self, slot):
        return sum(self._urgency(user, slot) for user in self.users) / len(self.users)

    def _urgency(self, user, slot):
        return user.weight * user.waited_slots(slot) * self.slot_s * 1000 / self.delay_scale_ms

    def _rank(self, user):
        """Where the rate stands among the recent ones and itself, from 0 to 1 (Bonald)."""
        lower = sum(past < user.rate_kbps for past in user.history)
        equal = user.history.count(user.rate_kbps) + 1
        return (lower + equal * self.rng.random()) / (len(user.history) + 1)
