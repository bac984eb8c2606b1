/* A program written against the C interface of the first release. */
#include "buck_stm32.h"

int main(void)
{
    const int32_t codes[BUCK_STM32_LAW_INPUTS] = {1000, 2000};
    const int32_t at_rest[BUCK_STM32_STEP_INPUTS] = {0};
    int32_t duty[BUCK_STM32_LAW_OUTPUTS], pwm[BUCK_STM32_STEP_OUTPUTS];
    buck_stm32_state state;

    buck_stm32_law(codes, duty);
    buck_stm32_init(&state);
    buck_stm32_step(&state, at_rest, pwm);
    return duty[0] != 0 || pwm[0] <= 0 || pwm[0] > BUCK_STM32_PWM_COUNTS;
}
