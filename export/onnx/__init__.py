"""The static law as ONNX models."""
