"""Perceval's circuits, both ways.

parts     a circuit as its splitters, with the phases between them
sites     where the parts of a mesh lie along its waveguides
reading   a circuit's parts grouped into the cells of a mesh
writing   a mesh as a circuit
"""
