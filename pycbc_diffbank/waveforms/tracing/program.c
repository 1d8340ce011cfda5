// See program.py.
#include "elementary.h"

// A register is a little longer than a block, or all would compete for a few lines of the cache.
enum { BLOCK = 64, REGISTER = 72, STEP = 2 * WIDTH };
enum { SUM, BRANCH, WHERE, TAKE, MULTIPLY, RECIPROCAL, SQRT, LOG, EXP, ARCTAN, SIN, COS, TANH,
       ABSOLUTE, COPYSIGN, MINIMUM, MAXIMUM, POW, LESS, LESS_EQUAL, EQUAL };
typedef double Doubles __attribute__((vector_size(4 * WIDTH), may_alias));

typedef struct {
    int64_t length;
    int64_t inputs;
    const int32_t *instructions;
    const int32_t *terms;
    const double *constants;
} Code;

typedef struct {
    const Code *code;
    double *registers;
    const double *coefficients;
    int64_t stride;  // between coefficients
} Machine;

INLINE bool holds_in_step(const double *condition, bool truth) {
    const Doubles *parts = (const Doubles *)condition;
    Doubles truths = parts[0] + parts[1] + parts[2] + parts[3];
    double count = 0;
    for (int k = 0; k < STEP / 4; k++) count += truths[k];
    return truth ? count > 0 : count < STEP;
}

INLINE void sum(const Machine *machine, const int32_t *terms, int count, int at, double *result) {
    Doubles total[4] = {0};
    for (const int32_t *term = terms; term < terms + 2 * count; term += 2) {
        const Doubles *values = (Doubles *)(machine->registers + term[0] * REGISTER + at);
        double coefficient = machine->coefficients[term[1] * machine->stride];
        for (int part = 0; part < 4; part++) total[part] += coefficient * values[part];
    }
    for (int part = 0; part < 4; part++) ((Doubles *)(result + at))[part] = total[part];
}

#define EACH(value)                                          \
    for (int at = first; at < last; at += STEP)              \
        _Pragma("omp simd") for (int k = at; k < at + STEP; k++) result[k] = (value); \
    break

// The instructions from `start` to `end`, on the registers' numbers from `first` to `last`.
static void run_steps(const Machine *machine, int start, int end, int first, int last) {
    const Code *code = machine->code;
    for (int index = start; index < end; index++) {
        const int32_t *operand = code->instructions + 4 * index + 1;
        double *registers = machine->registers, *result = registers + index * REGISTER;
        const double *a = registers + operand[0] * REGISTER, *b = registers + operand[1] * REGISTER;
        const double *c = registers + operand[2] * REGISTER;
        switch (operand[-1]) {
        case SUM:
            for (int at = first; at < last; at += STEP)
                sum(machine, code->terms + 2 * operand[0], operand[1], at, result);
            break;
        case BRANCH: {
            int low = first, high = last;
            while (low < high && !holds_in_step(a + low, operand[1])) low += STEP;
            while (low < high && !holds_in_step(a + high - STEP, operand[1])) high -= STEP;
            if (low < high) run_steps(machine, index + 1, operand[2], low, high);
            index = operand[2] - 1;
            break;
        }
        case TAKE: EACH(code->constants[operand[1] + (int)(a[k] > 0 ? MIN(a[k], operand[2] - 1) : 0)]);
        case WHERE: EACH(({ double chosen = b[k], other = c[k]; a[k] != 0 ? chosen : other; }));
        case MULTIPLY: EACH(a[k] * b[k]);
        case RECIPROCAL: EACH(1 / a[k]);
        case SQRT: EACH(sqrt(a[k]));
        case LOG: EACH(logarithm(a[k]));
        case EXP: EACH(exponential(a[k]));
        case ARCTAN: EACH(arc_tangent(a[k]));
        case SIN: EACH(sin(a[k]));
        case COS: EACH(cos(a[k]));
        case TANH: EACH(tanh(a[k]));
        case ABSOLUTE: EACH(fabs(a[k]));
        case COPYSIGN: EACH(copysign(a[k], b[k]));
        // As in NumPy, a NaN is passed on.
        case MINIMUM: EACH((a[k] < b[k]) | (a[k] != a[k]) ? a[k] : b[k]);
        case MAXIMUM: EACH((a[k] > b[k]) | (a[k] != a[k]) ? a[k] : b[k]);
        case POW: EACH(pow(a[k], b[k]));
        case LESS: EACH(a[k] < b[k] ? 1. : 0.);
        case LESS_EQUAL: EACH(a[k] <= b[k] ? 1. : 0.);
        case EQUAL: EACH(a[k] == b[k] ? 1. : 0.);
        }
    }
}

// Fill the input registers from `first` on, repeating the last number. Returns how many to run.
INLINE int load(const Machine *machine, const double *table, int64_t size, int64_t first) {
    int count = MIN(BLOCK, size - first);
    for (int64_t input = 0; input < machine->code->inputs; input++) {
        double *to = machine->registers - (1 + input) * REGISTER;
        memcpy(to, table + input * size + first, count * sizeof(double));
        for (int k = count; k < BLOCK; k++) to[k] = to[count - 1];
    }
    return (count + STEP - 1) / STEP * STEP;
}

KERNEL void run_program(const Code *of_rows, const Code *of_frequencies, int64_t count,
                        const double *columns, int64_t size, const double *powers, int64_t outputs,
                        const int64_t *results, double *registers, double *found) {
    Machine rows = {of_rows, registers + of_rows->inputs * REGISTER, of_rows->constants, 1};
    Machine one_row = {of_frequencies,
                       rows.registers + (of_rows->length + of_frequencies->inputs) * REGISTER, 0,
                       REGISTER};
    for (int64_t first = 0; first < count; first += BLOCK) {
        run_steps(&rows, 0, of_rows->length, 0, load(&rows, columns, count, first));
        for (int64_t low = 0; low < size; low += BLOCK) {
            int width = load(&one_row, powers, size, low);
            for (int64_t row = first; row < MIN(first + BLOCK, count); row++) {
                one_row.coefficients = rows.registers + row - first;
                run_steps(&one_row, 0, of_frequencies->length, 0, width);
                for (int64_t output = 0; output < outputs; output++)
                    memcpy(found + (output * count + row) * size + low,
                           one_row.registers + results[output] * REGISTER,
                           MIN(BLOCK, size - low) * sizeof(double));
            }
        }
    }
}
