// A tapered arm on a flange, with a fillet on each side and a hole. The wall is at x = 0.
flange = <<flange>>;
root = <<root_depth>> / 2;
middle = <<middle_depth>> / 2;
tip = <<tip_depth>> / 2;
fillet = <<fillet>>;
hole_x = <<hole_x>>;
hole = <<hole_radius>>;

top = 60;  // of the flange
held = 4;  // the strip along the wall that does not move
middle_x = 85;
tip_x = 140;
length = 150;
size = 7;  // of an element, away from the fillets and the hole

// The fillet touches the flange's face and the arm's edge, this far from where those would meet.
taper = Atan((root - middle) / (middle_x - flange));
reach = fillet * Tan(Pi / 4 - taper / 2);
If (root + reach > top - 1)
  Error("The fillet runs off the flange");
  Abort;
EndIf

// The hole's distances from the two straight parts of the edge. The nearer part counts.
nose = Atan((middle - tip) / (tip_x - middle_x));
inner = middle * Cos(taper) + (middle_x - hole_x) * Sin(taper);
outer = middle * Cos(nose) + (middle_x - hole_x) * Sin(nose);
edge = (taper > nose) ? Max(inner, outer) : Min(inner, outer);
If (hole > edge - 2 || hole > hole_x - flange - 2)
  Error("The hole leaves less than 2 mm of material");
  Abort;
EndIf

// Points and curves from 11 are the lower half, and those from 21 the upper.
fine = Min(size, fillet / 4);
For half In {1:2}
  n = 10 * half;
  up = 2 * half - 3;
  Point(n + 1) = {0, up * top, 0, size};
  Point(n + 2) = {held, up * top, 0, size};
  Point(n + 3) = {flange, up * top, 0, size};
  Point(n + 4) = {flange, up * (root + reach), 0, fine};
  Point(n + 5) = {flange + reach * Cos(taper), up * (root - reach * Sin(taper)), 0, fine};
  Point(n + 6) = {middle_x, up * middle, 0, size};
  Point(n + 7) = {tip_x, up * tip, 0, size};
  Point(n + 8) = {length, up * tip, 0, size};
  Point(n + 9) = {flange + fillet, up * (root + reach), 0};
  Line(n + 1) = {n + 1, n + 2};
  Line(n + 2) = {n + 2, n + 3};
  Line(n + 3) = {n + 3, n + 4};
  Circle(n + 4) = {n + 4, n + 9, n + 5};
  Line(n + 5) = {n + 5, n + 6};
  Line(n + 6) = {n + 6, n + 7};
  Line(n + 7) = {n + 7, n + 8};
EndFor
Line(1) = {11, 21};
Line(2) = {12, 22};
Line(7) = {17, 27};
Line(8) = {18, 28};

Point(30) = {hole_x, 0, 0};
For k In {1:4}
  Point(30 + k) = {hole_x + hole * Cos(k * Pi / 2), hole * Sin(k * Pi / 2), 0, hole / 4};
EndFor
For k In {1:4}
  Circle(30 + k) = {30 + k, 30, 31 + k % 4};
EndFor

// CalculiX needs each outline to run anticlockwise.
Curve Loop(1) = {11, 2, -21, -1};
Curve Loop(2) = {12:16, 7, -26:-22, -2};
Curve Loop(3) = {17, 8, -27, -7};
Curve Loop(4) = {31:34};
Plane Surface(1) = {1};
Plane Surface(2) = {2, 4};
Plane Surface(3) = {3};

// Each group becomes a set of elements and a set of nodes. A group of curves would add bar
// elements to the mesh, so the support and the load act on narrow surfaces.
Physical Surface("WALL") = {1};
Physical Surface("TIP") = {3};
Physical Surface("PART") = {1:3};
Mesh.SaveGroupsOfNodes = 1;
Mesh.ElementOrder = 2;
