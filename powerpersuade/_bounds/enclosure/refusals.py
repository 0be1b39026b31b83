"""Why a payoff cannot be enclosed, and what to write instead."""


class NotProved(Exception):
    """Its text is the reason and the remedy, for the user."""


NUMPY = (
    "the payoff takes numbers out of torch, as NumPy does; write it with torch's operators alone, "
    "and join tensors with torch.stack"
)
MEMORY = (
    "the payoff reads the means' memory, as DLPack and compiled code do; "
    "write it with torch's operators alone"
)
COPIED = (
    "the payoff prints, pickles or deep-copies a tensor that depends on the means; "
    "leave that out, and copy with .clone()"
)
UNSEEN = (
    "the means were used out of the proof's sight, as on another thread; "
    "compute the payoff on the thread that calls it"
)
BRANCH = (
    "the payoff branches on the values of the means, by an if, a mask or an index; write "
    "torch.where, clamp or amax instead, or FiniteActions for a receiver's choice"
)
OLD_BUFFER = (
    "the payoff writes into a tensor that it did not make, or that NumPy shares; "
    "start from torch.zeros_like or means.new_zeros in each call"
)
RESIZED = "the payoff resizes a tensor that it passes as out=; use the operator's result instead"
RANDOM = "the payoff draws random numbers; draw them once outside it, and put modules in eval mode"
WHOLE_NUMBERS = (
    "the payoff computes with whole numbers that depend on the means; call .double() on them first"
)
VARYING_POWER = (
    "the payoff raises a number that may not be positive to a power that depends on the means; "
    "write torch.exp(power * base.log())"
)
SPARSE = "the payoff uses a sparse tensor; pass it through .to_dense() beforehand"
COMPLEX = "the payoff uses complex numbers; write their real and imaginary parts separately"
REINTERPRETED = "the payoff reads the bits of the means as another type; convert them with .to()"
BATCH = (
    "the payoff at one mean depends on the others in its batch; "
    "reduce along dim=1 only, and put modules in eval mode"
)
DISAGREEMENT = (
    "the payoff's values are not those of the operators that it was seen to use; "
    "write it with torch's operators alone, in float64, and keep no state between calls"
)


def no_rule(operator: str) -> str:
    return (
        f"there is no interval rule for {operator}; write that step with arithmetic, "
        "elementary functions, clamp and torch.where"
    )


def narrow_type(dtype: object) -> str:
    return f"the payoff computes in {dtype}; use float64 or float32"


def crashed(error: Exception) -> str:
    text = str(error).partition("\n")[0]
    if "data pointer" in text or "not allocated" in text:  # torch's words for a sealed tensor
        return MEMORY
    return (
        f"the payoff raised {type(error).__name__} when it was traced ({text}); "
        "write it with plain torch operators, without torch.compile"
    )
