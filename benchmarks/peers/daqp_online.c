/*
 * The MPC solved online by DAQP. The problem is already in DAQP's least-distance form, so a call
 * only moves the bounds and runs the active-set loop. problem.h holds the sizes and the matrices.
 */
#include <stdint.h>

#include "api.h"
#include "problem.h"

static DAQPWorkspace work;
static DAQPProblem problem;
static c_float upper[ROWS], lower[ROWS];
static int sense[ROWS];

int set_up(void)
{
    static c_float identity[SIZE][SIZE];

    for (int k = 0; k < SIZE; k++) {
        identity[k][k] = 1;
    }
    for (int row = 0; row < ROWS; row++) {
        upper[row] = 1;
        lower[row] = -1;
    }
    problem = (DAQPProblem){
        .n = SIZE, .m = ROWS, .H = identity[0], .A = normals[0],
        .bupper = upper, .blower = lower, .sense = sense,
    };
    return setup_daqp(&problem, &work, 0);
}

/* Input codes to the output code, like the exported law. Nonzero if DAQP finds no optimum. */
int evaluate(const int32_t in[], int32_t out[])
{
    c_float x[INPUTS], u = free_output[INPUTS];
    c_float *restrict high = work.dupper, *restrict low = work.dlower;
    int violated = 0, status = DAQP_EXIT_OPTIMAL;

    for (int j = 0; j < INPUTS; j++) {
        x[j] = (c_float)in[j];
        u += free_output[j] * x[j];
    }
    for (int row = 0; row < ROWS; row++) {
        c_float shift = 0;
        for (int j = 0; j < INPUTS; j++) {
            shift += slopes[j][row] * x[j];
        }
        high[row] = upper_offset[row] + shift;
        low[row] = lower_offset[row] + shift;
        violated |= (high[row] < 0) | (low[row] > 0);
    }
    if (violated) {
        if (!WARM) {
            daqp_deactivate_constraints(&work);
        }
        work.reuse_ind = 0;
        status = daqp_ldp(&work);
        for (int k = 0; k < SIZE; k++) {
            u += output[k] * work.u[k];
        }
    }
    out[0] = (int32_t)(u + (c_float)0.5);
    return status != DAQP_EXIT_OPTIMAL;
}
