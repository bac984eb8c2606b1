/* The loop that is timed. It is compiled apart from `evaluate`, so each call is a real call. */
#include <stdint.h>

int evaluate(const int32_t in[], int32_t out[]);

void call_each(int count, int inputs, const int32_t *in, int32_t *out)
{
    for (int k = 0; k < count; k++) {
        evaluate(in + k * inputs, out + k);
    }
}
