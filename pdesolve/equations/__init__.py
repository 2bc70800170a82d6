"""What users state: equations, controls and events. They check themselves, and import no solver."""
