"""HTTP and websockets: a thin layer over `service.series`."""
