"""`np.random.default_rng(seed)` in a kernel, with the methods that `rng.choice` needs.

The generator is PCG64 (O'Neill, 2014). The methods use NumPy's algorithms in NumPy's order, so that they give the very
numbers that a rule gets in eager mode. If a later NumPy changed them, the self-check would notice.
"""

from llvmlite import ir

from sgdip.engines.llvm.arithmetic import constant, is_true, mix, words_of
from sgdip.engines.llvm.code import WORD, Code, Int, Pointer, Real, call, lanes_of
from sgdip.rules import generator, pcg

_STATE = ir.IntType(128)
_LOW_HALF = 2**32 - 1
_STEPS_AT_ONCE = 8
# NumPy shuffles the whole population if it is larger than this, and the sample is more than this share of it.
_LARGE_POPULATION = 10_000
_LARGE_SAMPLE = 50  # a fiftieth


def _seed_words(code: Code, key: Int, k: Int, draw: int) -> list[Int]:
    """Return `pcg.seed_words` for the seed that this draw of step k gives.

    Hashing one seed is a long chain of multiplications. So the seeds of several steps are hashed at once, each in a
    lane, and are kept until a step or a run comes that is not among them.
    """
    builder = code.builder
    gamma = int(generator.GAMMA)

    def all_lanes(value: int) -> Int:
        return code.int(lanes_of(WORD, _STEPS_AT_ONCE)([value] * _STEPS_AT_ONCE))

    lane = k % _STEPS_AT_ONCE
    counter = key + (k - lane) * gamma  # that of the first of those steps
    known_counter = code.static_word()
    words = [code.local(_STEPS_AT_ONCE, WORD) for _ in range(4)]
    with builder.if_then(builder.icmp_unsigned("!=", counter.value, known_counter[0].value)):
        known_counter[0] = counter
        keys_of_steps = code.int(words_of(builder, counter, _STEPS_AT_ONCE))
        drawn = mix(builder, (keys_of_steps + all_lanes((draw << generator.ENTRY_BITS) * gamma % 2**64)).value)
        seeds = code.int(drawn) >> all_lanes(11)
        for array, word in zip(words, pcg.seed_words(seeds, all_lanes), strict=True):
            array[0] = word.value
    return [array[lane] for array in words]


class PCG64:
    """The generator that one draw of step k seeds. Its state lies in local variables of the kernel."""

    def __init__(self, code: Code, key: Int, k: Int, draw: int) -> None:
        self.code = code
        self.builder = code.builder
        state_high, state_low, stream_high, stream_low = _seed_words(code, key, k, draw)
        stream = self._joined(stream_high, stream_low)
        self.increment = self.builder.or_(self.builder.shl(stream, _STATE(1)), _STATE(1))
        self.state = code.local(1, _STATE)
        self.state[0] = self.builder.add(self.increment, self._joined(state_high, state_low))
        self._step()
        # A word gives two numbers of 32 bits. The upper one waits here, behind a leading 1; otherwise this is 0.
        self.spare_half = code.local(1, WORD)
        self.spare_half[0] = code.int(0)

    def _joined(self, high: Int, low: Int) -> ir.Value:
        builder = self.builder
        return builder.or_(builder.shl(builder.zext(high.value, _STATE), _STATE(64)), builder.zext(low.value, _STATE))

    def _step(self) -> ir.Value:
        state = self.builder.add(self.builder.mul(self.state.load(0, 1), _STATE(pcg.MULTIPLIER)), self.increment)
        self.state[0] = state
        return state

    def _word(self) -> Int:
        """Return the next 64 bits: the state's halves are xor-ed, and rotated by its top six bits."""
        builder = self.builder
        state = self._step()
        high = self.code.int(builder.trunc(builder.lshr(state, _STATE(64)), WORD))
        folded = (high ^ self.code.int(builder.trunc(state, WORD))).value
        return self.code.int(call(builder, "llvm.fshr.i64", WORD, folded, folded, (high >> 58).value))

    def _half_word(self) -> Int:
        result = self.code.local(1, WORD)
        spare = self.spare_half[0]
        with self.builder.if_else(spare < 1) as (has_no_spare, has_a_spare):
            with has_no_spare:
                word = self._word()
                result[0] = word
                self.spare_half[0] = (word >> 32) | 2**32
            with has_a_spare:
                result[0] = spare
                self.spare_half[0] = self.code.int(0)
        return result[0] & _LOW_HALF

    def uniform(self) -> Real:
        return self.builder.fmul((self._word() >> 11).as_double(), constant(2.0**-53, 1))

    def below(self, count: Int) -> Int:
        """Return a uniform integer in range(count), by Lemire's method (2019). A count of 1 takes no random bits."""
        code = self.code
        product = code.local(1, WORD)
        product[0] = code.int(0)
        with self.builder.if_then(code.int(1) < count, likely=True):
            product[0] = self._half_word() * count
            with self.builder.if_then((product[0] & _LOW_HALF) < count, likely=False):
                threshold = (code.int(2**32) - count) % count
                with code.while_loop(lambda: (product[0] & _LOW_HALF) < threshold):
                    product[0] = self._half_word() * count
        return product[0] >> 32

    def sample(self, population: int, size: int, result: Pointer, workspace: Pointer) -> None:
        """Write `choice(population, size, replace=False)` to the result. The workspace is as long as the population."""
        code = self.code
        first = population - size
        if population > _LARGE_POPULATION and size > population // _LARGE_SAMPLE:
            with code.loop(0, population) as member:
                workspace[member] = member.as_double()
            self._shuffle(workspace, population, first=max(first, 1))
            with code.loop(0, size) as offset:
                result[offset] = workspace[offset + first]
            return

        # Floyd's algorithm: draw j gives a number up to first + j, or else first + j itself if that number is taken.
        is_taken = workspace
        with code.loop(0, size) as j:
            drawn = self.below(j + (first + 1))
            result[j] = drawn.as_double()
            is_taken[drawn] = constant(0, 1)  # only these flags are ever read
        with code.loop(0, size) as j:
            was_taken = is_true(self.builder, is_taken[code.truncated(result[j])])
            result[j] = self.builder.select(was_taken, (j + first).as_double(), result[j])
            is_taken[code.truncated(result[j])] = constant(1, 1)
        self._shuffle(result, size, first=1)

    def _shuffle(self, values: Pointer, length: int, first: int) -> None:
        """Shuffle as Fisher and Yates do, from the last position down to `first`."""
        with self.code.loop(0, length - first) as done:
            last = self.code.int(length - 1) - done
            other = self.below(last + 1)
            values[last], values[other] = values[other], values[last]
