# Any 32-bit processor. Nothing is known of its speed or memory, so neither is checked.
name: generic
adc_bits: 12
adc_reference: 3.3 V
