"""Expected rate, quantizer, windows, reference and calibration."""
