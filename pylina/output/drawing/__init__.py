"""The pictures. This package loads matplotlib, so it is imported only when one is asked for."""
