"""Forward selection of overlapping regions: the engine of soft trees and of HMEM."""
