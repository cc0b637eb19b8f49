"""Binds a `Service`'s loops to Modbus devices, over TCP or a serial line."""

__all__: list[str] = []
