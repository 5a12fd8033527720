"""Random models: variations on known kinds, and compositions of terms that follow no template."""

import numpy as np

from tests.hunt.plain import Case


class Draw:
    """Short random numbers and terms, for equations."""

    def __init__(self, seed):
        self.random = np.random.default_rng(seed)

    def __call__(self, low, high, digits=2):
        return round(float(self.random.uniform(low, high)), digits)

    def one_of(self, *choices):
        return choices[self.random.integers(len(choices))]

    def jumps(self):
        return self.one_of(("Gaussian", self(0.8, 1.4), self(-0.2, 0.2)), ("Laplace", self(0.5, 0.8), 0.0))

    def moving(self, name):
        diffusion = f"{self(0.4, 1.2)}*laplace({name})"
        jumping = f"{self(0.6, 1.5)}*(conv(J, {name}) - {name})"
        return self.one_of(diffusion, diffusion, jumping, f"{diffusion} + ({self(-0.3, 0.3)})*d_dx({name})")

    def delayed(self, term):
        return self.one_of(term, term, f"delay({term}, {self(0.2, 1, 1)})", f"delay({term}, K)")


def invasion(draw):
    """Equations, their rest, and the fields that spread."""
    move, late, b = draw.moving, draw.delayed, draw(1.5, 2.5)
    match draw.one_of("hosts", "latent", "partners", "rivals", "ratio", "period", "habitat"):
        case "hosts":
            force = draw.one_of("I", "I/(1 + I)", "conv(J, I)")
            return (
                {
                    "S": f"-{b}*S*{force}",
                    "I": f"{move('I')} + {b}*S*{force if 'J' in force else late(force)} - I",
                },
                {"S": 1},
                "I",
            )
        case "latent":
            onset = draw(1, 2)
            equations = {"S": f"0.1*(1 - S) - {b}*S*I", "E": f"{move('E')} + {b}*S*I - {onset}*E"}
            return equations | {"I": f"{move('I')} + {onset}*E - 0.7*I"}, {"S": 1}, "EI"
        case "partners":
            help = draw(0, 8)
            first = f"{move('A')} + {draw(1.1, 1.5)}*A*(1 - A)*(1 + {help}*B) - A"
            return {"A": first, "B": f"{move('B')} + {draw(0.7, 1.3)}*B*(1 - B)*(1 + {help}*A) - B"}, {}, "AB"
        case "rivals":
            bistable = f"{move('u')} + {draw(1, 4)}*u*(1 - u)*(u - {draw(0.05, 0.3)})"
            return {"u": bistable, "v": f"{draw(0.4, 0.6)}*laplace(v) + {draw(0.1, 0.3)}*v*(1 - v)"}, {}, "uv"
        case "ratio":
            females = f"{move('F')} + {b}*F*M/(M + Z) - F - F^2"
            return {"F": females, "M": f"{move('M')} + F - M", "Z": "-Z"}, {}, "FM"
        case "period":
            new = f"{b}*S*I"
            return (
                {"S": f"-{new}", "I": f"{move('I')} + {new} - 0.5*delay({new}, 0.8) - 0.5*I"},
                {"S": 1},
                "I",
            )
    return {"u": f"laplace(u) + u*(1 - {draw(0.3, 1.5)}*(x > {draw(3, 4)}*t + 10) - u)"}, {}, "u"


def community(draw):
    """Two or three species, each with a growth of its own and a random effect on each other one."""
    names = "uvw"[: draw.one_of(2, 2, 3)]
    equations = {}
    for name in names:
        own = draw.one_of(
            f"{draw(0.3, 1)}", f"{draw(1, 3)}*({name} - {draw(0.1, 0.35)})", f"{name} - {draw(0.1, 0.3)}/2"
        )
        terms = [draw.moving(name), f"({own})*{name}*(1 - {name})"]
        for other in names.replace(name, ""):
            effect = draw.one_of(
                "0", f"-{name}", f"{name}*(1 - {name})", f"(1 - {name})*{other}", f"0.2*(1 - {name})"
            )
            terms += [f"{draw(0.2, 1.2)}*({effect})*{draw.delayed(other)}"] * (effect != "0")
        equations[name] = " + ".join(terms)
    return equations, {}, names


class Composed:
    """One to three species, each with its own growth, movement and effects on the others.

    Species are absent at rest, and come with what they need: hosts, a resident rival, or a young stage.
    Every term keeps densities positive, and of order 1.
    """

    def __init__(self, draw):
        self.draw, self.terms, self.rest, self.helped = draw, {}, {}, set()
        self.species = "uvw"[: draw.one_of(1, 1, 2, 2, 2, 3)]
        for name in self.species:
            self.add(name, self.movement(name))
            self.grow(name)
        for name in self.species:
            for other in self.species.replace(name, ""):
                self.affect(name, other)

    def add(self, name, *terms):
        self.terms.setdefault(name, []).extend(terms)

    def case(self, seeded, shape, **settings):
        """With the `seeded` species at most of their capacity, times the formula `shape`."""
        draw = self.draw
        equations = {name: " + ".join(terms) for name, terms in self.terms.items()}
        initial = dict.fromkeys(seeded, f"0.9*{shape}")
        waits, roams = (draw(0.3, 0.7), draw.one_of(2, 2.5, 4)), (draw(0.4, 0.8, 1), draw(0.3, 0.8))
        return Case(equations, self.rest, initial, None, draw.jumps(), waits, roams=roams, **settings)

    def movement(self, name):
        draw = self.draw
        crowded = f"{draw(0.4, 0.8)}*laplace({name} + {draw(0.1, 0.3)}*{name}^2)"
        both = f"{draw(0.3, 0.6)}*laplace({name}) + {draw(0.2, 0.8)}*(conv(J, {name}) - {name})"
        return draw.one_of(*(draw.moving(name) for _ in range(4)), crowded, both)

    def felt(self, term):
        """The term here and now, or from earlier or elsewhere."""
        lag = self.draw(0.2, 1, 1)
        others = f"delay({term}, {lag})", f"delay({term}, K)", f"delay({term}, H)", f"conv(J, {term})"
        return self.draw.one_of(term, term, term, term, *others)

    def present(self, name, own):
        """A field that rests at 1, and that all species share."""
        if name not in self.rest:
            self.rest[name] = 1
            self.add(name, self.draw.one_of(f"0*{name}", self.draw.moving(name)), own)

    def grow(self, u):
        draw, felt, r = self.draw, self.felt, self.draw(0.4, 1)
        match draw.one_of("alone", "alone", "births", "hosts", "resident", "stages"):
            case "alone":
                boost = draw.one_of("1", f"(1 + {draw(1, 6)}*{u})", f"{draw(2, 4)}*({u} - {draw(0.05, 0.3)})")
                self.add(u, f"{r}*{u}*(1 - {felt(u) if boost == '1' else u})*{boost}")
            case "births":
                b, half = draw(1.6, 2.6), draw(0.25, 0.35)
                births = f"{b}*{u}*exp(-{u})", f"{b}*{u}/(1 + {u})", f"{u}^4/({half}^4 + {u}^4)"
                self.add(u, f"{r}*({felt(draw.one_of(*births, f'{b}*(1 - exp(-{u}))/1.2'))} - {u})")
            case "hosts":
                self.present("S", f"{draw.one_of(0, draw(0.1, 0.5))}*(1 - S)")
                force = draw.one_of(u, f"{u}/(1 + {u})", f"{u}/(S + {u})", f"{u}*(1 + {draw(1, 4)}*{u})")
                new = f"{draw(1.6, 2.4) * r:.2f}*S*{force if 'S' in force else felt(force)}"
                self.add("S", f"-{new}")
                self.add(u, new, f"-{r}*{u}")
            case "resident":
                self.present("N", f"{draw(0.4, 1)}*N*(1 - N)")
                self.add("N", f"-{draw(0.5, 1.8)}*N*{felt(u)}")
                self.add(u, f"{r}*{u}*(1 - {u} - {draw(0.2, 1.2)}*N)")
            case "stages":
                young, ages = u + "y", draw(0.8, 2)
                mates = draw.one_of("1", f"{u}/({u} + {draw(0.1, 0.3)})")
                births = f"{draw(2, 3) * r:.2f}*{u}*{mates}/(1 + {u})"
                self.add(young, draw.one_of(f"0*{young}", draw.moving(young)), births, f"-{ages}*{young}")
                self.add(u, f"{ages}*{felt(young)}", f"-{r}*{u}")

    def affect(self, u, v):
        draw, room = self.draw, f"exp(-2*{u})"
        effects = [
            f"-{u}*{self.felt(v)}",
            f"-{u}*{v}/(0.3 + {u} + {v})",
            f"{u}*{room}*{self.felt(v)}",
            f"0.1*{room}*{self.felt(v)}",
            f"0.3*{room}*{v}^2",
            f"({draw(-0.3, 0.3)})*d_dx({u}*d_dx({v}))",
        ]
        if draw(0, 1) < 0.6:
            self.add(u, f"{draw(0.2, 1)}*({(effect := draw.one_of(*effects))})")
            self.helped |= {u} if room in effect else set()

    def roughen(self, length):
        """Adds a loss that varies: in patches or seasons, on a thin strip, or beyond an edge."""
        draw = self.draw
        for name in self.species:
            low = draw(0.3 * length, 0.7 * length, 1)
            habitat = draw.one_of(
                f"sin({draw(1, 4, 0)}*2*pi*x/{length})",
                f"cos({draw(1, 3)}*t)",
                f"3*(x > {low})*(x < {low + draw(0.1, 0.6, 1):.1f})",
                f"(x > {low})",
                f"tanh(x - {low} - {draw(0.3, 1.5)}*t)",
                f"(t > {draw(0.5, 2, 1)})*exp(-(x - {low})^2/4)",
            )
            self.add(name, f"-{draw(0.1, 0.5)}*{habitat}*{name}")
